import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { expect, it } from 'vitest';

it('the video example: with Wi-Fi first, qoe stalls less than min-rtt and a third as long as one path', async () => {
  const { stdout } = await promisify(execFile)(process.execPath, ['examples/video.js', '2', 'liu-03'], {
    env: { ...process.env, FORCE_COLOR: '0' },
  });
  const total = (name: string, column: number) =>
    stdout
      .split('\n')
      .map((line) => line.split('│').map((cell) => cell.trim()))
      .reduce((sum, cells) => sum + (cells[1] === name ? Number(cells[column]) : 0), 0);
  expect(total('qoe, Wi-Fi first', 2)).toBeLessThan(total('one path', 2) / 3);
  expect(total('qoe, Wi-Fi first', 2)).toBeLessThan(total('min-rtt, Wi-Fi first', 2));
  expect(total('qoe, Wi-Fi first', 3) / 2).toBeLessThanOrEqual(2);
});
