import { expect, test } from 'vitest';
import { checkPackable } from '../../scripts/packable.mjs';

const check = (code: string) => () => checkPackable('a.js', `const show_1 = require("./show");\n${code}`);

test.each([
  [`const advice = "Call require('./activities').";`, /Line 2 of the compiled a.js has require\(.* in a string/],
  ['const script = `\nconst other_1 = require("./other");\n`;', /Line 3 .* in a string/],
  [`// As require('./other') does.`, /or a comment/],
  [`const file = 'show_1.json';`, /has show_1\. in a string/],
  ['const file = `${1} show_1.json`;', /has show_1\. in a string/],
  ['const pattern = /show_1.x/;', /has show_1\. in a string/],
  ['String.raw`${`a`} é`;', /has é where/],
  ['const pattern = /é/;', /has é where/],
  [String.raw`const text = '\é';`, /has é where/],
  ['const places = [__filename];', /asks for its own path/],
])('the build refuses to pack %s', (code, message) => expect(check(code)).toThrow(message));

test.each([
  'const text = `é ${(0, show_1.show)(require("./other"))}`;',
  'String.raw`${`é`}`; // é',
  String.raw`const texts = ['\\é', 'other_1.json', '(__dirname'];`,
])('the build packs %s', (code) => expect(check(code)).not.toThrow());
