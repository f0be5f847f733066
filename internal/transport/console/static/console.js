// What the console does beyond links and forms. Each part is asked for by a data- attribute.

const all = (selector, within = document) => [...within.querySelectorAll(selector)];

/** Makes `old` like `fresh`, and keeps the nodes that stay, with their focus and selection. */
function morph(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  if (old.nodeName !== fresh.nodeName || !(old instanceof Element) || old.dataset.key !== fresh.dataset.key) {
    old.replaceWith(fresh);
    return;
  }
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  const [have, want] = [[...old.childNodes], [...fresh.childNodes]];
  want.forEach((node, i) => (i < have.length ? morph(have[i], node) : old.append(node)));
  for (const node of have.slice(want.length)) node.remove();
}

/** Fetches the page again and takes its live parts. It returns whether to go on doing so. */
async function refresh() {
  const reply = await fetch(location.href);
  const page = new DOMParser().parseFromString(await reply.text(), "text/html");
  if (!reply.ok || reply.redirected) {
    say(page.querySelector("#problem p")?.textContent ?? "Your session has ended.");
    return reply.status >= 429;
  }
  const rows = () => new Map(all("tr[data-key]").map((row) => [row.dataset.key, row]));
  const before = new Map([...rows()].map(([key, row]) => [key, row.textContent]));
  for (const part of all("[data-live]")) {
    const fresh = page.getElementById(part.id);
    if (fresh) morph(part, fresh);
  }
  for (const [key, row] of rows()) {
    if (before.get(key) !== row.textContent) row.animate([{ background: "rgb(234 179 8 / 30%)" }, {}], 2000);
  }
  return true;
}

/** Says, in the banner's place, why the page may be out of date. */
function say(reason) {
  const line = Object.assign(document.createElement("p"), { className: "message banner", textContent: `This page is not being updated. ${reason}` });
  document.getElementById("banner").replaceChildren(line);
}

/** Refreshes after each change, or at an interval, but only while the page can be seen. */
async function keepLive({ changes, every }) {
  let stream;
  let outdated = false;
  for (let goOn = true; goOn; ) {
    await new Promise((resolve) => setTimeout(resolve, Number(every ?? 250)));
    // A browser has few connections to one server, so a hidden tab gives its own back.
    if (document.hidden) {
      stream?.close();
      continue;
    }
    if (changes && (stream?.readyState ?? EventSource.CLOSED) === EventSource.CLOSED) {
      stream = new EventSource(changes);
      stream.onmessage = stream.onerror = () => (outdated = true);
    }
    if (!outdated && changes) continue;
    outdated = false;
    try {
      goOn = await refresh();
    } catch {
      say("The server does not answer.");
    }
    if (stream?.readyState === EventSource.CLOSED) await new Promise((resolve) => setTimeout(resolve, 3000));
  }
  stream?.close();
}

for (const part of all("[data-changes], [data-every]")) keepLive(part.dataset);

// Typing is left to Enter, so that the keyboard can pass through a form.
for (const form of all("[data-submit-on-change]")) {
  form.addEventListener("input", ({ target, inputType }) => {
    const picked = target.list && (inputType ?? "insertReplacementText") === "insertReplacementText" && all("option", target.list).some((o) => o.value === target.value);
    if (picked || target.type === "checkbox") form.requestSubmit();
  });
}

document.addEventListener("submit", (event) => {
  const question = event.submitter?.dataset.confirm;
  if (question && !confirm(question)) event.preventDefault();
});

for (const button of all("[data-add-row]")) {
  const rows = button.form.querySelector("[data-rows]");
  const blank = all("[data-row]", rows).at(-1).cloneNode(true);
  button.hidden = false;
  button.addEventListener("click", () => rows.appendChild(blank.cloneNode(true)).querySelector("input").focus());
}

for (const form of all("[data-guard]")) {
  form.addEventListener("input", ({ target }) => {
    if (target.form !== form) return;
    form.dataset.guard = "edited";
    target.closest("[data-row]")?.classList.add("edited");
  });
  // A choice of true and false cannot hold another type's value.
  form.addEventListener("change", ({ target }) => {
    const choice = target.name === "type" && target.closest("tr").querySelector("select[name=value]");
    if (!choice) return;
    choice.replaceWith(Object.assign(document.createElement("input"), { name: "value", value: choice.value, ariaLabel: choice.ariaLabel }));
  });
  form.addEventListener("submit", () => (form.dataset.guard = ""));
  addEventListener("beforeunload", (event) => form.dataset.guard && event.preventDefault());
}

for (const form of all("[data-drop]")) {
  const input = form.elements.file;
  const hasFiles = (event) => event.dataTransfer.types.includes("Files");
  input.addEventListener("change", () => form.requestSubmit());
  addEventListener("dragover", (event) => {
    if (document.body.classList.toggle("dragging", hasFiles(event))) event.preventDefault();
  });
  addEventListener("dragleave", () => document.body.classList.remove("dragging"));
  addEventListener("drop", (event) => {
    if (!hasFiles(event)) return;
    event.preventDefault();
    input.files = event.dataTransfer.files;
    form.requestSubmit();
  });
}

for (const value of navigator.clipboard ? all("[data-copy]") : []) {
  const button = Object.assign(document.createElement("button"), { type: "button", textContent: "Copy" });
  button.addEventListener("click", async () => {
    await navigator.clipboard.writeText(JSON.parse(value.dataset.copy));
    button.textContent = "Copied";
  });
  value.after(button);
}
