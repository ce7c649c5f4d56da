import { fastify } from 'fastify';

// The baseline of the ingest benchmark: it parses an array of events, checks nothing and stores nothing.
const app = fastify({ bodyLimit: 10 * 1024 * 1024 });
app.addContentTypeParser('application/json', { parseAs: 'buffer' }, (_request, body, done) =>
  done(null, JSON.parse(body.toString())),
);
app.post('/v1/events', (request, reply) => reply.code(202).send({ accepted: request.body.length, rejected: [] }));
console.log(await app.listen({ host: '127.0.0.1', port: 0 }));
