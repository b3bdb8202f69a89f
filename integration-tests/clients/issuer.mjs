// An OAuth server that signs in whoever `login_hint` names, and exchanges tokens (RFC 8693).
// Usage: node issuer.mjs PORT
import { generateKeyPairSync } from "node:crypto";
import { createServer } from "node:http";
import Provider from "oidc-provider";

const EXCHANGE = "urn:ietf:params:oauth:grant-type:token-exchange";
const SCOPE = "stator:viewer stator:editor";
const port = Number(process.argv[2]);
const resourceServer = (audience) => ({ scope: SCOPE, audience, accessTokenFormat: "jwt" });
const provider = new Provider(`http://127.0.0.1:${port}`, {
  jwks: { keys: [generateKeyPairSync("rsa", { modulusLength: 2048 }).privateKey.export({ format: "jwk" })] },
  cookies: { keys: ["only for tests"] },
  scopes: ["openid", ...SCOPE.split(" ")],
  clients: [{ client_id: "stator", client_secret: "client-secret", grant_types: [EXCHANGE], response_types: [], redirect_uris: [] }],
  features: {
    devInteractions: { enabled: false },
    registration: { enabled: true },
    resourceIndicators: { enabled: true, useGrantedResource: () => true, getResourceServerInfo: (_, resource) => resourceServer(resource) },
  },
});

provider.registerGrantType(
  EXCHANGE,
  async (context) => {
    const { subject_token: token, audience } = context.oidc.params;
    const { sub } = JSON.parse(Buffer.from(token.split(".")[1], "base64url"));
    const exchanged = new provider.AccessToken({ accountId: sub, client: context.oidc.client });
    exchanged.resourceServer = new provider.ResourceServer(audience, resourceServer(audience));
    context.body = { access_token: await exchanged.save(), token_type: "Bearer", expires_in: 300 };
  },
  ["subject_token", "subject_token_type", "audience", "scope"],
);

const handle = provider.callback();
createServer(async (request, response) => {
  if (!request.url.startsWith("/interaction/")) return handle(request, response);
  const { params } = await provider.interactionDetails(request, response);
  const grant = new provider.Grant({ accountId: params.login_hint, clientId: params.client_id });
  grant.addOIDCScope(params.scope);
  grant.addResourceScope(params.resource, params.scope);
  const result = { login: { accountId: params.login_hint }, consent: { grantId: await grant.save() } };
  return provider.interactionFinished(request, response, result);
}).listen(port, "127.0.0.1");
