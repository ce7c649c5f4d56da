import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { freePort } from '../../infra/embedded/ports.ts';
import { Client } from '../../shared/kafka/client.ts';
import { startOwnKafka } from './kafka.ts';

const RESOURCE_TYPES = { topic: 2, group: 3, 'transactional id': 5 };
const OPERATIONS = {
  Read: 3,
  Write: 4,
  Create: 5,
  Delete: 6,
  Alter: 7,
  Describe: 8,
  DescribeConfigs: 10,
  AlterConfigs: 11,
};
const [LITERAL, PREFIXED, ALLOW] = [3, 4, 3];

export const passwordOf = (user) => `${user}-password`;

/** A self-signed certificate, which is its own authority. */
function certificate(directory, name) {
  const [cert, key] = [join(directory, `${name}.pem`), join(directory, `${name}.key`)];
  const kind = ['-x509', '-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes', '-days', '2'];
  const names = ['-subj', `/CN=${name}`, '-addext', 'subjectAltName=IP:127.0.0.1'];
  execFileSync('openssl', ['req', ...kind, ...names, '-out', cert, '-keyout', key], { stdio: 'ignore' });
  return { cert, key };
}

/**
 * A broker with an authorizer and three listeners: `address` is open to an administrator, `sasl` is SASL_SSL with
 * sessions of two seconds, and `mutual` asks for the certificate `client`. The users log in with PLAIN; `scram` with SCRAM.
 */
export async function startSecuredKafka(t, users) {
  const directory = mkdtempSync(join(tmpdir(), 'adtally-tls-'));
  t.after(() => rmSync(directory, { recursive: true }));
  const [broker, client] = ['broker', 'client'].map((name) => certificate(directory, name));
  const [sasl, mutual] = [`127.0.0.1:${await freePort()}`, `127.0.0.1:${await freePort()}`];
  const listeners = `,SASL://${sasl},MUTUAL://${mutual}`;
  const logins = users.map((user) => `user_${user}="${passwordOf(user)}"`).join(' ');
  const login = (mechanism, module) => ({
    [`listener.name.sasl.${mechanism}.sasl.jaas.config`]: `org.apache.kafka.common.security.${module};`,
    [`listener.name.sasl.${mechanism}.connections.max.reauth.ms`]: 2000,
  });
  const { address, parts } = await startOwnKafka(t, {
    formatArgs: [256, 512].flatMap((bits) => [
      '--add-scram',
      `SCRAM-SHA-${bits}=[name=scram,password=${passwordOf('scram')}]`,
    ]),
    javaOptions: ['-XX:TieredStopAtLevel=1', '-Dorg.slf4j.simpleLogger.log.kafka.authorizer.logger=info'],
    properties: (_, ours) => ({
      listeners: ours.listeners + listeners,
      'advertised.listeners': ours['advertised.listeners'] + listeners,
      'listener.security.protocol.map': `${ours['listener.security.protocol.map']},SASL:SASL_SSL,MUTUAL:SSL`,
      'listener.name.sasl.sasl.enabled.mechanisms': 'PLAIN,SCRAM-SHA-256,SCRAM-SHA-512',
      ...login('plain', `plain.PlainLoginModule required ${logins}`),
      ...login('scram-sha-256', 'scram.ScramLoginModule required'),
      ...login('scram-sha-512', 'scram.ScramLoginModule required'),
      'listener.name.mutual.ssl.client.auth': 'required',
      'ssl.keystore.type': 'PEM',
      'ssl.keystore.key': readFileSync(broker.key, 'utf8'),
      'ssl.keystore.certificate.chain': readFileSync(broker.cert, 'utf8'),
      'ssl.truststore.type': 'PEM',
      'ssl.truststore.location': client.cert,
      'authorizer.class.name': 'org.apache.kafka.metadata.authorizer.StandardAuthorizer',
      'super.users': 'User:ANONYMOUS;User:scram;User:CN=client',
    }),
  });
  const denials = () => parts[0].logs().match(/Principal = \S+ is Denied.*/g) ?? [];
  return { address, sasl, mutual, ca: broker.cert, client, denials };
}

/** The rows of the manual's table of ACLs, so that it is the manual which is tested. */
export function documentedAcls(users, prefix, bridgeTopic) {
  const page = readFileSync(new URL('../../docs/security.md', import.meta.url), 'utf8');
  const rows = page.split('\n').map((line) => line.split('|').map((cell) => cell.trim()));
  return rows.flatMap(([, who, resource, names, operations]) => {
    if (!(resource in RESOURCE_TYPES)) return [];
    const product = (list, more) => list.flatMap((partial) => more.map((item) => [...partial, item]));
    const lists = [
      who === 'all' ? users : who.split(', '),
      names.replaceAll('`', '').split(', '),
      operations.split(', '),
    ];
    return lists.reduce(product, [[]]).map(([user, name, operation]) => ({
      resourceType: RESOURCE_TYPES[resource],
      resourceName: name === 'SOURCE' ? bridgeTopic : prefix + name.replace('*', '').replace('SOURCE', bridgeTopic),
      resourcePatternType: name.endsWith('*') ? PREFIXED : LITERAL,
      principal: `User:${user}`,
      host: '*',
      operation: OPERATIONS[operation],
      permissionType: ALLOW,
    }));
  });
}

export async function grant(address, creations) {
  const client = new Client({ brokers: [address], security: {}, clientId: 'test', silenceLimitMs: 60_000 });
  await client.routes.ask((broker) => broker.call('createAcls', { creations }, 'the ACLs'));
  client.close();
}
