//! Following redirects.
//!
//! Invariant: another origin gets none of the caller's headers but those that say what kind of answer is wanted,
//! and what kind of body is sent. We add no `referer`, since a URL may hold a secret.

use hyper::header::{
    ACCEPT, ACCEPT_CHARSET, ACCEPT_ENCODING, ACCEPT_LANGUAGE, CACHE_CONTROL, CONTENT_ENCODING,
    CONTENT_LANGUAGE, CONTENT_LENGTH, CONTENT_LOCATION, CONTENT_TYPE, HeaderMap, HeaderName, LOCATION, RANGE,
    USER_AGENT,
};
use hyper::{Method, StatusCode};
use percent_encoding::{CONTROLS, percent_encode};
use reqwest::{Response, Url};

use super::upload::Upload;

pub(super) const MAX_REDIRECTS: usize = 10;

const HARMLESS: [HeaderName; 11] = [
    ACCEPT,
    ACCEPT_CHARSET,
    ACCEPT_ENCODING,
    ACCEPT_LANGUAGE,
    CACHE_CONTROL,
    CONTENT_ENCODING,
    CONTENT_LANGUAGE,
    CONTENT_LENGTH,
    CONTENT_TYPE,
    RANGE,
    USER_AGENT,
];

const OF_THE_BODY: [HeaderName; 5] =
    [CONTENT_ENCODING, CONTENT_LANGUAGE, CONTENT_LENGTH, CONTENT_LOCATION, CONTENT_TYPE];

pub(super) struct Request {
    pub(super) method: Method,
    pub(super) url: Url,
    pub(super) headers: HeaderMap,
    pub(super) body: Option<Upload>,
}

pub(super) fn is_http(url: &Url) -> bool {
    matches!(url.scheme(), "http" | "https")
}

impl Request {
    /// None unless `response` is a redirect that says where to.
    pub(super) fn redirection(&self, response: &Response) -> Option<Url> {
        let is_redirect = matches!(response.status().as_u16(), 301..=303 | 307 | 308);
        let location = response.headers().get(LOCATION).filter(|_| is_redirect)?;
        self.url.join(&percent_encode(location.as_bytes(), CONTROLS).to_string()).ok()
    }

    pub(super) fn redirect(&mut self, status: StatusCode, mut url: Url) {
        let becomes_get = match status {
            StatusCode::SEE_OTHER => self.method != Method::HEAD,
            StatusCode::MOVED_PERMANENTLY | StatusCode::FOUND => self.method == Method::POST,
            _ => false,
        };
        if becomes_get {
            (self.method, self.body) = (Method::GET, None);
            self.keep_headers(|name| !OF_THE_BODY.contains(name));
        }
        if url.origin() != self.url.origin() {
            self.keep_headers(|name| HARMLESS.contains(name));
        } else if url.username().is_empty() && url.password().is_none() {
            // These fail only for a URL that has no host.
            let _ = (url.set_username(self.url.username()), url.set_password(self.url.password()));
        }
        self.url = url;
    }

    fn keep_headers(&mut self, is_kept: impl Fn(&HeaderName) -> bool) {
        let kept = self.headers.iter().filter(|(name, _)| is_kept(name));
        self.headers = kept.map(|(name, value)| (name.clone(), value.clone())).collect();
    }
}
