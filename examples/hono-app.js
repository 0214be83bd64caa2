// An ordinary Hono application. Nothing here knows of HTTP/3.
import { Hono } from 'hono';
import { setCookie } from 'hono/cookie';

export const app = new Hono();

app.get('/hello/:name', (c) => {
  setCookie(c, 'visited', 'yes');
  return c.json({ hello: c.req.param('name') });
});

app.post('/echo', async (c) => c.json(await c.req.json()));
