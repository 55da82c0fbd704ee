// The way to the JSON routes. The token lasts as long as the tab.

export const token = {
  get: () => sessionStorage.getItem("token"),
  set: (value) => sessionStorage.setItem("token", value),
  forget: () => sessionStorage.removeItem("token"),
};

/** Throws an error with `status`, which is 0 if there was no answer. */
export async function get(route, query = [], { password = "", code = "" } = {}) {
  const headers = { Authorization: `Bearer ${token.get().replace(/[^!-~]/g, "")}` };
  if (password) headers["Nucleus-Password"] = encodeURIComponent(password);
  if (code) headers["Nucleus-Cipher-Code"] = encodeURIComponent(code);
  let reply, body;
  try {
    reply = await fetch(`api/v1/${route}?${new URLSearchParams(query)}`, { headers, signal: AbortSignal.timeout(30_000) });
    body = await reply.json();
  } catch {
    throw Object.assign(new Error("The server does not answer."), { status: 0 });
  }
  if (!reply.ok) throw Object.assign(new Error(body.error), { status: reply.status });
  return body;
}
