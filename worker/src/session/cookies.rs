//! The cookies that an API sets during one run. They stay on the host, and end with the run.

use cookie_store::CookieStore;
use http::header::{COOKIE, SET_COOKIE};
use http::{HeaderMap, HeaderValue};
use url::Url;

const MAX_COOKIES: usize = 50;
const MAX_COOKIE_BYTES: usize = 4096;

/// The address that set a cookie, and its `Set-Cookie` header.
pub(crate) type SetCookie = (String, String);

#[derive(Default)]
pub(crate) struct Jar {
    store: CookieStore,
    /// Those that no recording has yet.
    unrecorded: Vec<SetCookie>,
    is_used: bool,
}

impl Jar {
    pub(crate) fn set(&mut self, url: &Url, header: &str) {
        let name = header.split('=').next().unwrap_or_default().trim();
        let has_room = self.store.iter_any().count() < MAX_COOKIES
            || self.store.iter_any().any(|cookie| cookie.name() == name);
        if has_room && header.len() <= MAX_COOKIE_BYTES {
            self.is_used = true;
            // A cookie for another domain, or one that cannot be read, is dropped as a browser would.
            let _ = self.store.parse(header, url);
        }
    }

    /// Keeps the cookies of an answer from `url`.
    pub(crate) fn receive(&mut self, url: &Url, headers: &HeaderMap) {
        for header in
            headers.get_all(SET_COOKIE).iter().filter_map(|value| value.to_str().ok()).take(MAX_COOKIES)
        {
            self.set(url, header);
            self.unrecorded
                .push((format!("{}{}", url.origin().ascii_serialization(), url.path()), header.into()));
        }
    }

    /// The cookies that were set since this was last asked, so that a run can go on after a pause.
    pub(crate) fn take_unrecorded(&mut self) -> Vec<SetCookie> {
        std::mem::take(&mut self.unrecorded)
    }

    /// Adds the cookies for `url`. One that the script, the manifest or the credential gives is kept.
    pub(crate) fn send(&self, url: &Url, headers: &mut HeaderMap) {
        if !self.is_used {
            return;
        }
        let own = headers.get(COOKIE).map(|value| String::from_utf8_lossy(value.as_bytes()).into_owned());
        let mut pairs: Vec<String> = own.iter().flat_map(|own| own.split("; ")).map(Into::into).collect();
        let mut cookies = self.store.matches(url);
        // The store's own order differs from run to run.
        cookies.sort_by_key(|cookie| (std::cmp::Reverse(cookie.path.len()), cookie.name()));
        for cookie in cookies {
            let name = format!("{}=", cookie.name());
            if !pairs.iter().any(|pair| pair.starts_with(&name)) {
                pairs.push(name + cookie.value());
            }
        }
        if let Some(mut value) =
            HeaderValue::from_bytes(pairs.join("; ").as_bytes()).ok().filter(|value| !value.is_empty())
        {
            value.set_sensitive(true);
            headers.insert(COOKIE, value);
        }
    }
}
