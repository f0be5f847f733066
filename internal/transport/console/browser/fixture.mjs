// Starts `keywell dev` and Chromium for a file of tests. browser_test.go gives the settings.
import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync } from "node:fs";
import { createRequire } from "node:module";
import { after } from "node:test";

const { KEYWELL, CHROMIUM, TOOLS, HOME, SCREENSHOTS } = process.env;
const tool = createRequire(`${TOOLS}/`);

// No name resolves, so the browser can reach nothing but this test's servers.
const browser = await tool("playwright-core").chromium.launch({
  executablePath: CHROMIUM,
  args: [
    "--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic", "--no-first-run",
    "--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
  ],
});
after(() => browser.close());

/** Returns a dev server's address, its link that signs in, and its admin's command line. */
export async function startDev(whenDone, ...flags) {
  const home = mkdtempSync(`${HOME}/dev`);
  const env = { ...process.env, HOME: home, XDG_CONFIG_HOME: home };
  const dev = spawn(KEYWELL, ["dev", "--listen", "127.0.0.1:0", ...flags], { env, stdio: ["ignore", "pipe", "inherit"] });
  whenDone(() => dev.exitCode === null && dev.kill() && once(dev, "exit"));
  let output = "";
  for await (const chunk of dev.stdout.iterator({ destroyOnReturn: false })) {
    if ((output += chunk).includes("Ctrl-C")) break;
  }
  const [link, url] = output.match(/(http:\S+)\/ui\/enter\S+/);
  return { url, link, keywell: (...args) => execFileSync(KEYWELL, args, { env, encoding: "utf8" }).trim() };
}

/** Returns a page that fails the test with any error in the browser's console. It confirms what it is asked. */
export async function open(t, options) {
  const context = await browser.newContext({ viewport: { width: 1360, height: 860 }, ...options });
  context.setDefaultTimeout(60_000);
  const page = await context.newPage();
  const errors = [];
  page.on("pageerror", (error) => errors.push(error));
  page.on("console", (message) => {
    // The browser also logs the status of a page that explains a refusal.
    if (message.type() === "error" && !/status of 4(0[1349]|22) /.test(message.text())) errors.push(message.text());
  });
  page.on("response", (reply) => reply.status() >= 400 && !reply.request().isNavigationRequest() && errors.push(reply.url()));
  page.on("dialog", (dialog) => (dialog.type() === "alert" && errors.push("an alert"), dialog.accept()));
  t.after(() => context.close().then(() => assert.deepEqual(errors, [])));
  return page;
}

export async function signIn(t, url, token, options) {
  const page = await open(t, options);
  await page.goto(`${url}/ui/signin`);
  await page.getByLabel("Token").fill(token);
  await page.keyboard.press("Enter");
  await page.getByRole("button", { name: "Sign out" }).waitFor();
  return page;
}

export const sees = (page, text) => page.getByText(text).first().waitFor();

/** Presses a button or follows a link, and waits for the page that it leads to. */
export async function press(page, name, within = page) {
  const [loaded, options] = [page.waitForEvent("load"), { name, exact: typeof name === "string" }];
  await within.getByRole("button", options).or(within.getByRole("link", options)).first().click();
  await loaded;
}

/** Fails on a serious finding of axe, or a page that is wider than a phone. With SCREENSHOTS set, it saves pictures. */
export async function inspect(page, name) {
  await page.evaluate(tool("axe-core").source);
  const size = page.viewportSize();
  for (const colorScheme of ["dark", "light"]) {
    await page.emulateMedia({ colorScheme });
    const options = { preload: false, resultTypes: ["violations"], ...(colorScheme === "dark" && { runOnly: ["color-contrast"] }) };
    const { violations } = await page.evaluate((options) => window.axe.run(options), options);
    const serious = violations.filter(({ impact }) => ["serious", "critical"].includes(impact));
    assert.deepEqual(serious.map(({ id, nodes }) => `${name}, ${colorScheme}: ${id}: ${nodes[0].html}`), []);
    if (SCREENSHOTS) await page.screenshot({ path: `${SCREENSHOTS}/${name}-${colorScheme}.png` });
  }
  await page.setViewportSize({ width: 380, height: 860 });
  assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 380, `${name} is too wide`);
  if (SCREENSHOTS) await page.screenshot({ path: `${SCREENSHOTS}/${name}-narrow.png` });
  await page.setViewportSize(size);
}
