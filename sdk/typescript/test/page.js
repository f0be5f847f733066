// What browser.test.js bundles and loads into a page.
import { Client } from "keywell";
import { useConfig } from "keywell/react";
import { createElement as h, StrictMode } from "react";
import { createRoot } from "react-dom/client";
import { renderToString } from "react-dom/server";

function Setting({ client, service, name }) {
  const { snapshot, status } = useConfig(client, { service });
  return h("p", { id: name }, snapshot ? `${snapshot.get(name)}` : (status.error?.code ?? "loading"));
}

const root = createRoot(document.body.appendChild(document.createElement("main")));

function view(service) {
  return h(StrictMode, null, ...["db.pool", "db.password"].map((name) => h(Setting, { client: window.client, service, name })));
}

Object.assign(window, {
  Client,
  show: (service) => root.render(service && view(service)),
  prerender: (service) => renderToString(view(service)),
});
