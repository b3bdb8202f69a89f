//! What a Postgres URL says. The driver fills a URL's gaps from the process's variables and files, which
//! on a shared worker are not the source's to use.

use sqlx::ConnectOptions;
use sqlx::postgres::{PgConnectOptions, PgSslMode};
use stator_proto::{ErrorCode, Failure};
use url::Url;

use super::unusable_secret;

/// The driver's spellings of each parameter that it takes for a file's name.
const AUTHORITY: &[&str] = &["sslrootcert", "ssl-root-cert", "ssl-ca"];
const CERTIFICATE: &[&str] = &["sslcert", "ssl-cert"];
const KEY: &[&str] = &["sslkey", "ssl-key"];

fn unreadable() -> Failure {
    unusable_secret(
        "is not a Postgres URL; in a password, characters like / ? # and @ must be percent-encoded",
    )
}

fn parse(text: &str) -> Option<Url> {
    let url = Url::parse(text).ok()?;
    // `user:12/34@host` parses, with the user as the host and the start of the password as the port.
    let is_cut_short = url.username().is_empty()
        && url.port().is_some()
        && (url.path().contains('@') || url.fragment().is_some_and(|rest| rest.contains('@')));
    (!is_cut_short).then_some(url)
}

fn parameter(url: &Url, spellings: &[&str]) -> Option<String> {
    let given = url.query_pairs().filter(|(key, _)| spellings.contains(&key.as_ref()));
    given.last().map(|(_, value)| value.into_owned())
}

fn is_pem(value: &str) -> bool {
    value.trim_start().starts_with("-----BEGIN")
}

/// The driver has no way to unset what it took from these.
fn refuse_variables(names: &[&str]) -> Result<(), Failure> {
    let Some(name) = names.iter().find(|name| std::env::var_os(name).is_some()) else { return Ok(()) };
    let message = format!(
        "The worker has {name} set, which would apply to this source's database. The operator must unset it."
    );
    Err(Failure { retryable: false, ..ErrorCode::UpstreamUnreachable.with(message) })
}

/// The URL with a value in every gap.
fn filled(url: &Url) -> Result<Url, Failure> {
    let has_host = url.host_str().is_some_and(|host| !host.is_empty()) || parameter(url, &["host"]).is_some();
    let has_user = !url.username().is_empty() || parameter(url, &["user"]).is_some();
    if !has_host || !has_user {
        return Err(unusable_secret("must name a host and a user"));
    }
    // Of two values, the driver takes the later.
    let mut filled = url.clone();
    let mut query = filled.query_pairs_mut();
    query.clear().append_pair("sslmode", "prefer");
    if url.port().is_none() {
        query.append_pair("port", "5432");
    }
    if url.password().is_none() {
        query.append_pair("password", "");
    }
    // For an empty name, the server takes the user's.
    if url.path().trim_start_matches('/').is_empty() {
        query.append_pair("dbname", "");
    }
    query.extend_pairs(url.query_pairs());
    drop(query);
    Ok(filled)
}

fn of_uploaded(url: &Url, authorities: &[u8]) -> Result<PgConnectOptions, Failure> {
    refuse_variables(&["PGOPTIONS"])?;
    let options = PgConnectOptions::from_url(&filled(url)?).map_err(|_| unreadable())?;
    let own = parameter(url, AUTHORITY).filter(|value| is_pem(value)).unwrap_or_default();
    let options = options.ssl_root_cert_from_pem([authorities, b"\n", own.as_bytes()].concat());
    match (parameter(url, CERTIFICATE), parameter(url, KEY)) {
        _ if matches!(options.get_ssl_mode(), PgSslMode::Disable | PgSslMode::Allow) => Ok(options),
        (None, None) => refuse_variables(&["PGSSLCERT", "PGSSLKEY"]).map(|()| options),
        (Some(certificate), Some(key)) if is_pem(&certificate) && is_pem(&key) => {
            Ok(options.ssl_client_cert_from_pem(certificate).ssl_client_key_from_pem(key))
        }
        _ => Err(unusable_secret("must give `sslcert` and `sslkey` together, as PEM text and not as files")),
    }
}

/// The variables and files are those of the person who gave the URL, as with psql.
fn of_local(url: &Url, authorities: &[u8]) -> Result<PgConnectOptions, Failure> {
    let options = PgConnectOptions::from_url(url).map_err(|_| unreadable())?;
    let has_own = parameter(url, AUTHORITY).is_some() || std::env::var_os("PGSSLROOTCERT").is_some();
    Ok(if has_own { options } else { options.ssl_root_cert_from_pem(authorities.to_vec()) })
}

/// `authorities` are trusted beside the system's, and are PEM text.
pub(super) fn options(text: &str, is_local: bool, authorities: &[u8]) -> Result<PgConnectOptions, Failure> {
    let url = parse(text).ok_or_else(unreadable)?;
    if is_local { of_local(&url, authorities) } else { of_uploaded(&url, authorities) }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn query(text: &str) -> Option<String> {
        filled(&parse(text)?).ok()?.query().map(Into::into)
    }

    #[test]
    fn every_gap_is_filled_and_what_is_given_stands() {
        assert_eq!(query("postgres://u@h").unwrap(), "sslmode=prefer&port=5432&password=&dbname=");
        assert_eq!(query("postgres://u:p@h:1/d?sslmode=require").unwrap(), "sslmode=prefer&sslmode=require");
        assert!(query("postgres:///d?host=h&user=u").is_some());
        assert_eq!((query("postgres://h/d"), query("postgres:///d?user=u")), (None, None));
    }
}
