//! Whether a text is a current access token that the issuer signed.

use aws_lc_rs::signature::{ECDSA_P521_SHA512_FIXED, UnparsedPublicKey};
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use jsonwebtoken::{Algorithm, AlgorithmFamily, DecodingKey};
use serde_json::Value;
use stator_bundle::text::one_line;

use super::refuse;
use crate::error::Result;

const EXPIRY_LEEWAY_SECONDS: f64 = 5.0;
/// Larger, since an issuer whose clock is ahead would have every fresh token refused.
const START_LEEWAY_SECONDS: f64 = 30.0;

#[derive(Clone, Copy)]
enum Scheme {
    Library(Algorithm),
    /// jsonwebtoken lacks it.
    Es512,
}

/// A token whose signature has not been checked.
pub(super) struct Jwt<'a> {
    header: Value,
    claims: Value,
    scheme: Scheme,
    signed: &'a str,
    signature: &'a str,
}

fn object(part: &str) -> Option<Value> {
    let bytes = BASE64_URL_SAFE_NO_PAD.decode(part).ok()?;
    serde_json::from_slice(&bytes).ok().filter(Value::is_object)
}

fn scheme(name: &str) -> Option<Scheme> {
    match name {
        "ES512" => Some(Scheme::Es512),
        // RFC 9864's name for it.
        "Ed25519" => Some(Scheme::Library(Algorithm::EdDSA)),
        _ => {
            let algorithm: Algorithm = name.parse().ok()?;
            (algorithm.family() != AlgorithmFamily::Hmac).then_some(Scheme::Library(algorithm))
        }
    }
}

impl<'a> Jwt<'a> {
    pub(super) fn read(token: &'a str) -> Result<Self> {
        let unreadable = || refuse("is neither a key nor a signed JWT");
        let (signed, signature) = token.rsplit_once('.').ok_or_else(unreadable)?;
        let (header, claims) = signed.split_once('.').ok_or_else(unreadable)?;
        let header = object(header).ok_or_else(unreadable)?;
        let claims = object(claims).ok_or_else(unreadable)?;
        let name = header["alg"].as_str().filter(|name| *name != "none").ok_or_else(unreadable)?;
        let scheme = scheme(name).ok_or_else(|| {
            refuse(format_args!("is signed with an algorithm that is not accepted ({})", one_line(name, 20)))
        })?;
        if header.get("crit").is_some() || header.get("b64").is_some_and(|encoded| *encoded != true) {
            return Err(refuse("is not valid: its header needs an extension"));
        }
        Ok(Self { header, claims, scheme, signed, signature })
    }

    pub(super) fn key_id(&self) -> Option<&str> {
        self.header["kid"].as_str()
    }

    fn is_signed_by(&self, key: &DecodingKey) -> bool {
        let message = self.signed.as_bytes();
        match self.scheme {
            Scheme::Library(algorithm) => {
                key.family() == algorithm.family()
                    && jsonwebtoken::crypto::verify(self.signature, message, key, algorithm).unwrap_or(false)
            }
            Scheme::Es512 => {
                let Ok(point) = key.try_get_as_bytes() else { return false };
                let Ok(signature) = BASE64_URL_SAFE_NO_PAD.decode(self.signature) else { return false };
                UnparsedPublicKey::new(&ECDSA_P521_SHA512_FIXED, point).verify(message, &signature).is_ok()
            }
        }
    }

    /// The claims, if one of `keys` signed them and they hold now.
    pub(super) fn verify(self, keys: &[impl AsRef<DecodingKey>], issuer: &str) -> Result<Value> {
        if keys.is_empty() {
            return Err(refuse("is signed with a key that the issuer does not list"));
        }
        if !keys.iter().any(|key| self.is_signed_by(key.as_ref())) {
            return Err(refuse("is not valid: its signature does not match"));
        }
        check_claims(&self.claims, issuer, jsonwebtoken::get_current_timestamp() as f64)?;
        match other_kind(&self.header, &self.claims) {
            Some(kind) => Err(refuse(format_args!("is {kind}. Send a bearer access token"))),
            None => Ok(self.claims),
        }
    }
}

fn check_claims(claims: &Value, issuer: &str, now: f64) -> Result<()> {
    let lacks = |name: &str| refuse(format_args!("is not valid: it has no usable `{name}`"));
    let text =
        |name: &str| claims[name].as_str().filter(|text| !text.trim().is_empty()).ok_or_else(|| lacks(name));
    let time = |name: &str| claims[name].as_f64().ok_or_else(|| lacks(name));
    let named = text("iss")?;
    if named != issuer {
        let named = one_line(named, 200);
        return Err(refuse(format_args!("is from another issuer: \"{named}\", and not \"{issuer}\"")));
    }
    text("sub")?;
    if time("exp")? + EXPIRY_LEEWAY_SECONDS < now {
        return Err(refuse("has expired"));
    }
    let early = if claims["nbf"].is_null() { 0.0 } else { time("nbf")? - now };
    if early > START_LEEWAY_SECONDS {
        return Err(refuse(format_args!(
            "is not valid for another {early:.0} s. Check the clocks of the issuer and this server"
        )));
    }
    Ok(())
}

/// What the token is, if it is no bearer access token. Entra, Okta and Keycloak do not send RFC 9068's
/// `at+jwt`, so the other kinds are told by their own marks.
fn other_kind(header: &Value, claims: &Value) -> Option<&'static str> {
    let lower = |value: &Value| value.as_str().unwrap_or_default().to_ascii_lowercase();
    let has = |name: &str| !claims[name].is_null();
    let media_type = lower(&header["typ"]);
    let media_type = media_type.trim_start_matches("application/");
    // Keycloak's claim, and Cognito's.
    let stated = [lower(&claims["typ"]), lower(&claims["token_use"])];
    let states = |kinds: &[&str]| stated.iter().any(|kind| kinds.contains(&kind.as_str()));
    let typed_as_access = media_type == "at+jwt" || media_type.ends_with("-at+jwt");
    // Older Keycloaks put `nonce` in access tokens too.
    let grants_access = typed_as_access || states(&["bearer", "access"]) || has("scope") || has("scp");
    if has("cnf") || states(&["dpop"]) {
        Some("bound to a key (`cnf`), which this server cannot check")
    } else if states(&["id"]) || has("at_hash") || has("c_hash") || (has("nonce") && !grants_access) {
        Some("an ID token")
    } else if states(&["refresh", "offline"]) {
        Some("a refresh token")
    } else if states(&["logout"]) || claims["events"].is_object() {
        Some("a notice of an event")
    } else if media_type.ends_with("+jwt") && !typed_as_access {
        Some("of another kind, by its `typ`")
    } else {
        None
    }
}

#[cfg(test)]
mod tests {
    use aws_lc_rs::rand::SystemRandom;
    use aws_lc_rs::signature::{ECDSA_P521_SHA512_FIXED_SIGNING, EcdsaKeyPair, KeyPair};
    use serde_json::json;

    use super::*;

    #[test]
    fn only_access_tokens_pass() {
        for (media_type, claims, passes) in [
            ("at+jwt", json!({}), true),
            ("application/AT+JWT", json!({ "nonce": "n" }), true),
            ("JWT", json!({ "typ": "Bearer", "nonce": "n" }), true),
            ("JWT", json!({ "token_use": "access" }), true),
            ("JWT", json!({ "roles": ["admin"] }), true),
            ("JWT", json!({ "nonce": "n" }), false),
            ("JWT", json!({ "at_hash": "h" }), false),
            ("JWT", json!({ "typ": "ID" }), false),
            ("JWT", json!({ "token_use": "id" }), false),
            ("JWT", json!({ "typ": "Refresh", "scope": "a" }), false),
            ("JWT", json!({ "events": {} }), false),
            ("logout+jwt", json!({}), false),
            ("oauth-id-jag+jwt", json!({ "scope": "a" }), false),
            ("at+jwt", json!({ "cnf": { "jkt": "k" } }), false),
        ] {
            let kind = other_kind(&json!({ "typ": media_type }), &claims);
            assert_eq!(kind.is_none(), passes, "{media_type} {claims}");
        }
    }

    #[test]
    fn times_have_a_leeway_and_required_claims_must_be_usable() {
        for (name, value, passes) in [
            ("exp", json!(996), true),
            ("exp", json!(994), false),
            ("exp", json!("2000"), false),
            ("exp", json!(null), false),
            ("nbf", json!(1020), true),
            ("nbf", json!(1040), false),
            ("nbf", json!("soon"), false),
            ("sub", json!(""), false),
            ("sub", json!(7), false),
            ("iss", json!("issuer/"), false),
        ] {
            let mut claims = json!({ "iss": "issuer", "sub": "someone", "exp": 2000 });
            claims[name] = value;
            assert_eq!(check_claims(&claims, "issuer", 1000.0).is_ok(), passes, "{claims}");
        }
    }

    #[test]
    fn es512_is_verified() {
        let encode = |bytes: &[u8]| BASE64_URL_SAFE_NO_PAD.encode(bytes);
        let generate = || EcdsaKeyPair::generate(&ECDSA_P521_SHA512_FIXED_SIGNING).unwrap();
        let pair = generate();
        let (x, y) = pair.public_key().as_ref()[1..].split_at(66);
        let listed = json!({ "kty": "EC", "crv": "P-521", "alg": "ES512", "x": encode(x), "y": encode(y) });
        let key = super::super::jwks::decoding_key(&listed).unwrap();
        let signed = format!("{}.{}", encode(br#"{"alg":"ES512"}"#), encode(b"{}"));
        for (signer, passes) in [(pair, true), (generate(), false)] {
            let signature = signer.sign(&SystemRandom::new(), signed.as_bytes()).unwrap();
            let token = format!("{signed}.{}", encode(signature.as_ref()));
            assert_eq!(Jwt::read(&token).unwrap().is_signed_by(&key), passes);
        }
    }
}
