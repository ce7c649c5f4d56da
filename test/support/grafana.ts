import { readdirSync, readFileSync } from 'node:fs';

const FOLDER = new URL('../../infra/grafana/dashboards/', import.meta.url);

/** Every query of every Grafana panel, with the panel's title and data source. */
export function panelQueries() {
  return readdirSync(FOLDER)
    .flatMap((name) => JSON.parse(readFileSync(new URL(name, FOLDER), 'utf8')).panels)
    .flatMap(({ title, datasource, targets }) => targets.map((target) => ({ title, datasource, ...target })));
}
