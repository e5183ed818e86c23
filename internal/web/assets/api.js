// Calls to the service. On a 401 the user is asked for a key, and the call is made again.

const keyName = "lmmd-key";
const forget = document.getElementById("forget-key");
let asking = null;

const key = () => sessionStorage.getItem(keyName);

forget.hidden = !key();
forget.addEventListener("click", () => {
  sessionStorage.removeItem(keyName);
  location.reload();
});

/** Resolves to whether a key was given. Calls that fail together share one question. */
function askForKey() {
  asking ??= new Promise((resolve) => {
    const dialog = document.getElementById("key-dialog");
    const input = document.getElementById("key");
    document.getElementById("key-refused").hidden = !key();
    dialog.returnValue = "";
    dialog.addEventListener("close", () => {
      const given = dialog.returnValue === "given";
      if (given) sessionStorage.setItem(keyName, input.value.trim());
      [input.value, forget.hidden, asking] = ["", !key(), null];
      resolve(given);
    }, { once: true });
    dialog.showModal();
  });
  return asking;
}

/** A refusal by the service, with the JSON pointers of the parts at fault. */
export class Problem extends Error {
  constructor(body, status) {
    super(body.detail ?? body.title ?? `the server answered ${status}`);
    this.status = status;
    this.pointers = (body.errors ?? []).map((error) => error.pointer);
  }
}

/** Returns a path with its query, leaving out empty values. */
export function withQuery(path, query) {
  const pairs = Object.entries(query).flatMap(([key, values]) => [values].flat().map((value) => [key, value]));
  const text = new URLSearchParams(pairs.filter(([, value]) => value != null && value !== "")).toString();
  return text ? `${path}?${text}` : path;
}

async function send(path, { headers, ...options } = {}) {
  for (;;) {
    const used = key();
    const reply = await fetch(path, { ...options, headers: { ...headers, ...(used && { Authorization: `Bearer ${used}` }) } })
      .catch((error) => {
        throw error.name === "AbortError" ? error : new Problem({ detail: "the server does not answer; check that lmmd is running" }, 0);
      });
    if (reply.ok) return reply;
    if (reply.status === 401 && (key() !== used || await askForKey())) continue;
    throw new Problem(await reply.json().catch(() => ({})), reply.status);
  }
}

export const get = async (path, signal) => (await send(path, { signal })).json();

export const getBlob = async (path, signal) => (await send(path, { signal })).blob();

export const remove = (path) => send(path, { method: "DELETE" });

/** Posts a file as it is, and anything else as JSON. */
export async function post(path, body = {}) {
  const raw = body instanceof Blob;
  const headers = { "Content-Type": raw ? "application/octet-stream" : "application/json" };
  return (await send(path, { method: "POST", headers, body: raw ? body : JSON.stringify(body) })).json();
}

/** Saves a reply as a file. A plain link would not carry the key. */
export async function download(path, name) {
  const link = document.createElement("a");
  [link.href, link.download] = [URL.createObjectURL(await getBlob(path)), name];
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;

/** Returns the shell command that submits a fit. It names the key's variable, never the key. */
export function curl(request) {
  const parts = Object.entries(request).map(([name, value]) => `${JSON.stringify(name)}: ${JSON.stringify(value)}`);
  return [
    `curl ${quoted(new URL("fits?wait=60", location.href).href)}`,
    key() && '-H "Authorization: Bearer $LMMD_API_KEY"',
    "-H 'Content-Type: application/json'",
    `-d ${quoted(`{${parts.join(",\n       ")}}`)}`,
  ].filter(Boolean).join(" \\\n  ");
}
