// The dashboard's page bundles this file too, so it imports nothing.

/** How the CLI and the page name the part of a dead letter that a search has matched. */
export const LETTER_PARTS = {
  message: 'the message',
  reason: 'the reason',
  header: 'a header',
  id: 'the id',
  correlationId: 'the correlation id',
  traceId: 'the trace id',
};
