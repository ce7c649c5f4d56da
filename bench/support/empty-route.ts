// The baseline of bench/eligibility.ts: Fastify with its defaults, and a route that does nothing.
import { fastify } from 'fastify';

const app = fastify();
app.post('/v1/eligibility', (_request, reply) => void reply.send({}));
console.log(await app.listen({ host: '127.0.0.1', port: 0 }));
