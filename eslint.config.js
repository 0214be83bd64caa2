import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';

/** Imports point one way: a layer may not name the folders listed for it. */
const forbiddenImports = {
  core: ['runtime', 'sim', 'http3', 'webtransport', 'tunnel', 'cli'],
  runtime: ['sim', 'http3', 'webtransport', 'tunnel', 'cli'],
  sim: ['webtransport', 'tunnel', 'cli'],
  http3: ['runtime', 'sim', 'webtransport', 'tunnel', 'cli'],
  webtransport: ['runtime', 'sim', 'tunnel', 'cli'],
  tunnel: ['runtime', 'sim', 'webtransport', 'cli'],
};

const aboveRuntime = ['http3', 'webtransport', 'tunnel'];

const layerRules = Object.entries(forbiddenImports).map(([layer, folders]) => {
  const patterns = [{ regex: `^(\\.\\./)+(${folders.join('|')})/`, message: 'Imports point down the layers.' }];
  if (layer === 'core') {
    patterns.push({ regex: '^node:(dgram|dns|fs|os|timers|child_process)', message: 'The core does no I/O.' });
  }
  if (aboveRuntime.includes(layer)) {
    patterns.push({
      regex: '^(\\.\\./)+core/(?!(wire/(reader|writer|varint)|streams/stream-map)\\.js$)',
      message: 'Build on the public API; only the varint codec and StreamMap are shared with the core.',
    });
  }
  return { files: [`src/${layer}/**`], rules: { 'no-restricted-imports': ['error', { patterns }] } };
});

export default defineConfig(
  { ignores: ['dist', 'build', 'coverage'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['**/*.ts'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
  },
  { files: ['examples/**/*.ts'], extends: [tseslint.configs.disableTypeChecked] },
  {
    files: ['src/**/*.ts'],
    extends: [tseslint.configs.strictTypeChecked],
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
      '@typescript-eslint/no-confusing-void-expression': ['error', { ignoreArrowShorthand: true }],
      '@typescript-eslint/switch-exhaustiveness-check': ['error', { considerDefaultExhaustiveForUnions: true }],
    },
  },
  {
    files: ['src/core/**'],
    rules: {
      'no-restricted-globals': [
        'error',
        'setTimeout',
        'setInterval',
        'setImmediate',
        'performance',
        'process',
        'Promise',
      ],
      'no-restricted-properties': [
        'error',
        { object: 'Date', property: 'now' },
        { object: 'Math', property: 'random' },
      ],
    },
  },
  layerRules,
);
