// Uses a Keywell through node-vault. VAULT_ADDR, VAULT_TOKEN and JWT are set.
const assert = require("node:assert/strict");
const vault = require("node-vault")();

const status = (code) => (error) => error.response.statusCode === code;

async function main() {
  assert.equal((await vault.health()).initialized, true);
  assert.equal((await vault.status()).sealed, false);
  assert.deepEqual((await vault.tokenLookupSelf()).data.policies, ["admin"]);

  await assert.rejects(vault.read("secret/data/app/db"), status(404));
  await vault.write("secret/data/app/db", { data: { user: "app", password: "one" }, options: { cas: 0 } });
  await assert.rejects(vault.write("secret/data/app/db", { data: { a: "b" }, options: { cas: 0 } }), status(400));
  await vault.update("secret/data/app/db", { data: { password: "two" } });
  assert.equal((await vault.read("secret/data/app/db?version=1")).data.data.password, "one");
  assert.deepEqual((await vault.list("secret/metadata/app")).data.keys, ["db"]);
  await vault.delete("secret/data/app/db");
  await assert.rejects(vault.read("secret/data/app/db"), status(404));
  await vault.write("secret/undelete/app/db", { versions: [2] });

  const login = await vault.kubernetesLogin({ role: "billing", jwt: process.env.JWT });
  assert.equal(vault.token, login.auth.client_token);
  assert.ok((await vault.tokenRenewSelf()).auth.lease_duration > 0);
  assert.deepEqual((await vault.read("secret/data/app/db")).data.data, { user: "app", password: "two" });
  await assert.rejects(vault.delete("secret/metadata/app/db"), status(403));
  console.log("passed");
}

main();
