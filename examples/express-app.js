// An ordinary Express application. Nothing here knows of HTTP/3.
import { fileURLToPath } from 'node:url';
import express from 'express';

export const app = express();

app.get('/hello/:name', (req, res) => {
  res.cookie('visited', 'yes').json({ hello: req.params.name, http: req.httpVersion, secure: req.secure });
});

app.post('/echo', express.json({ limit: '10mb' }), (req, res) => res.json(req.body));

app.use('/source', express.static(fileURLToPath(new URL('.', import.meta.url))));
