// An OpenID provider for tests. oidc.go gives it its settings, and says what they mean.
import Provider from 'oidc-provider';

const { issuer, keys, secret, lifetime, claims, redirect } = JSON.parse(process.env.SETTINGS);
const withoutBrowser = { redirect_uris: [], response_types: [] };

const provider = new Provider(issuer, {
  jwks: { keys },
  cookies: { keys: [secret] },
  clients: [
    { ...withoutBrowser, client_id: 'service', client_secret: secret, grant_types: ['client_credentials'] },
    {
      ...(redirect ? { redirect_uris: [redirect], response_types: ['code'] } : withoutBrowser),
      client_id: 'cli',
      token_endpoint_auth_method: 'none',
      grant_types: ['urn:ietf:params:oauth:grant-type:device_code', 'refresh_token', ...(redirect ? ['authorization_code'] : [])],
    },
  ],
  clientDefaults: { id_token_signed_response_alg: 'ES256' },
  extraTokenClaims: () => claims ?? undefined,
  features: {
    clientCredentials: { enabled: true },
    deviceFlow: { enabled: true },
    resourceIndicators: {
      enabled: true,
      useGrantedResource: () => true,
      getResourceServerInfo: (_, resource) => ({
        audience: resource,
        scope: '',
        accessTokenFormat: 'jwt',
        jwt: { sign: { alg: 'ES256', kid: keys[0].kid } },
      }),
    },
  },
  ttl: { AccessToken: lifetime, ClientCredentials: lifetime },
});

// Without an interval a client waits five seconds between polls.
provider.use(async (ctx, next) => {
  await next();
  if (ctx.body?.device_code) ctx.body.interval = 1;
});

const { hostname, port } = new URL(issuer);
provider.listen(port, hostname);
