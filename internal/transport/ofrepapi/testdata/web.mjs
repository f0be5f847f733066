// Prints its flags, waits for a poll that is answered with 304, and prints them
// again when they change.
import { OFREPWebProvider } from "@openfeature/ofrep-web-provider";
import { OpenFeature, ProviderEvents } from "@openfeature/web-sdk";

let onNotModified;
const notModified = new Promise((resolve) => (onNotModified = resolve));
const provider = new OFREPWebProvider({
  baseUrl: process.env.KEYWELL_ADDR,
  headers: [["Authorization", `Bearer ${process.env.KEYWELL_TOKEN}`]],
  pollInterval: 50,
  cacheMode: "disabled", // Node has no localStorage
  fetchImplementation: async (...request) => {
    const reply = await fetch(...request);
    if (reply.status === 304) onNotModified();
    return reply;
  },
});
await OpenFeature.setProviderAndWait(provider, { service: "web" });

const flags = OpenFeature.getClient();
function print() {
  const { value, reason, variant } = flags.getBooleanDetails("dark", false);
  console.log(`${value} ${reason} ${variant} ${JSON.stringify(flags.getObjectValue("regions", []))}`);
}

print();
const changed = new Promise((resolve) => flags.addHandler(ProviderEvents.ConfigurationChanged, resolve));
await notModified;
console.log("not modified");
await changed;
print();
await OpenFeature.close();
