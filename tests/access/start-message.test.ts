import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseStartMessage } from '../../src/access/start-message';
import { decodeText } from '../../src/payload/text';
import { bodies, name } from '../support/arbitraries';
import { checkProperty } from '../support/property';

test('a start message is read as it was sent, or refused with an example', () => {
  checkProperty(
    fc.property(bodies({ workflowType: name, workflowId: name, args: fc.array(fc.jsonValue()) }), (body) => {
      let message;
      try {
        message = parseStartMessage(body);
      } catch (error) {
        return void expect(error.message).toMatch(/^The start message .*(Send, for example|Put it in quotes)/s);
      }
      expect(typeof message.workflowType).toBe('string');
      expect(message).toEqual(JSON.parse(decodeText(body)));
    }),
  );
});
