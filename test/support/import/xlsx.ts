import { strToU8, zipSync } from 'fflate';

const MAIN = 'http://schemas.openxmlformats.org/spreadsheetml/2006/main';
const RELATIONS = 'http://schemas.openxmlformats.org/officeDocument/2006/relationships';
const TYPES = 'application/vnd.openxmlformats-officedocument.spreadsheetml';

/** A number shown as a date and time, or with five digits. */
export const date = (days) => ({ xml: `s="1"><v>${days}</v>` });
export const padded = (number) => ({ xml: `s="2"><v>${number}</v>` });

/** The parts of a workbook, from sheets by name. A cell is text, a number, a boolean, null, or `{ xml }`. */
export function workbookParts(sheets, { from1904 = false, hidden = [] } = {}) {
  const strings = [];
  const cellXml = (cell) => {
    if (typeof cell === 'string') return `t="s"><v>${strings.push(cell) - 1}</v>`;
    return typeof cell === 'boolean' ? `t="b"><v>${Number(cell)}</v>` : (cell.xml ?? `><v>${cell}</v>`);
  };
  const rowXml = (cells, index) => {
    const reference = (column) => `${String.fromCharCode(65 + column)}${index + 1}`;
    const xml = cells.map((cell, column) => (cell === null ? '' : `<c r="${reference(column)}" ${cellXml(cell)}</c>`));
    return `<row r="${index + 1}">${xml.join('')}</row>`;
  };
  const relations = (targets) => {
    const xml = targets.map(
      ([type, to], id) => `<Relationship Id="r${id}" Type="${RELATIONS}/${type}" Target="${to}"/>`,
    );
    return `<Relationships xmlns="http://schemas.openxmlformats.org/package/2006/relationships">${xml.join('')}</Relationships>`;
  };
  const names = Object.keys(sheets);
  const listed = names.map(
    (name, id) =>
      `<sheet name="${name}" sheetId="${id + 1}" r:id="r${id}"${hidden.includes(name) ? ' state="hidden"' : ''}/>`,
  );
  const parts = {
    '[Content_Types].xml': `<Types xmlns="http://schemas.openxmlformats.org/package/2006/content-types"><Override PartName="/xl/workbook.xml" ContentType="${TYPES}.sheet.main+xml"/></Types>`,
    '_rels/.rels': relations([['officeDocument', 'xl/workbook.xml']]),
    'xl/workbook.xml': `<workbook xmlns="${MAIN}" xmlns:r="${RELATIONS}"><workbookPr date1904="${Number(from1904)}"/><sheets>${listed.join('')}</sheets></workbook>`,
    'xl/_rels/workbook.xml.rels': relations([
      ...names.map((_, id) => ['worksheet', `worksheets/sheet${id + 1}.xml`]),
      ['sharedStrings', 'sharedStrings.xml'],
      ['styles', 'styles.xml'],
    ]),
    'xl/styles.xml': `<styleSheet xmlns="${MAIN}"><numFmts><numFmt numFmtId="164" formatCode="00000"/></numFmts><cellXfs><xf numFmtId="0"/><xf numFmtId="22"/><xf numFmtId="164"/></cellXfs></styleSheet>`,
  };
  for (const [id, name] of names.entries()) {
    parts[`xl/worksheets/sheet${id + 1}.xml`] =
      `<worksheet xmlns="${MAIN}"><sheetData>${sheets[name].map(rowXml).join('')}</sheetData></worksheet>`;
  }
  const texts = strings.map((text) => `<si><t>${text.replaceAll('&', '&amp;').replaceAll('<', '&lt;')}</t></si>`);
  return { ...parts, 'xl/sharedStrings.xml': `<sst xmlns="${MAIN}">${texts.join('')}</sst>` };
}

export function zip(parts) {
  return Buffer.from(zipSync(Object.fromEntries(Object.entries(parts).map(([name, xml]) => [name, strToU8(xml)]))));
}

export const workbook = (sheets, options) => zip(workbookParts(sheets, options));
