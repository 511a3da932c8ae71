// Requests to the node. Paths are relative, so the page also works under a proxy's prefix.

const TIMEOUT_MS = 5000;

/** The node answered, and said no. Any other error means that it gave no answer. */
export class Refusal extends Error {}

export async function get(path, parameters = {}) {
  const query = String(new URLSearchParams(parameters));
  // Unlike the document's own address, this one never holds a proxy's user name and password.
  const address = new URL(query ? `${path}?${query}` : path, location.origin + location.pathname);
  const options = { signal: AbortSignal.timeout(TIMEOUT_MS) };
  // One dropped request is not a lost server. The second try has what is left of the time.
  const response = await fetch(address, options).catch(() => fetch(address, options));
  const body = await response.json();
  if (response.ok) return body;
  throw response.status < 500 ? new Refusal(body.error) : new Error(body.error);
}
