//! Which addresses a call may be sent to.
//!
//! The decision is made on resolved addresses, and only those addresses are dialled, so a name that
//! changes its answer gains nothing.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;

use ipnet::IpNet;
use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use url::{Host, Url};

/// Why an address is refused.
#[derive(Clone, Copy, Debug, Eq, PartialEq, thiserror::Error)]
pub enum Denied {
    /// The operator can allow it.
    #[error("{0} is a private address; the operator can allow its range with STATOR_EGRESS_ALLOW")]
    Private(IpAddr),
    /// Nothing allows it.
    #[error("{0} is a link-local, metadata or reserved address, which is never reachable")]
    Forbidden(IpAddr),
}

/// Whether a call may go to `address`, when the private ranges in `allowed` are open.
pub fn verdict(address: IpAddr, allowed: &[IpNet]) -> Result<(), Denied> {
    let effective = match address {
        IpAddr::V6(v6) => embedded(v6).map_or(address, IpAddr::V4),
        IpAddr::V4(_) => address,
    };
    match reach(effective) {
        Reach::Public => Ok(()),
        Reach::Private if allowed.iter().any(|range| range.contains(&effective)) => Ok(()),
        Reach::Private => Err(Denied::Private(address)),
        Reach::Forbidden => Err(Denied::Forbidden(address)),
    }
}

enum Reach {
    Public,
    Private,
    Forbidden,
}

/// The IPv4 address that packets for an IPv6 one end up at: mapped, translated, NAT64, 6to4 or Teredo.
fn embedded(address: Ipv6Addr) -> Option<Ipv4Addr> {
    let join = |high: u16, low: u16| Some(Ipv4Addr::from(u32::from(high) << 16 | u32::from(low)));
    match address.segments() {
        _ if address.is_loopback() => None,
        [0, 0, 0, 0, 0, 0 | 0xffff, high, low]
        | [0, 0, 0, 0, 0xffff, 0, high, low]
        | [0x64, 0xff9b, 0, 0, 0, 0, high, low] => join(high, low),
        [0x2002, high, low, ..] => join(high, low),
        [0x2001, 0, .., high, low] => join(!high, !low),
        _ => None,
    }
}

fn reach(address: IpAddr) -> Reach {
    match address {
        IpAddr::V4(v4) => match v4.octets() {
            // After the link-local range come the metadata services of Alibaba, Azure and Oracle.
            [0 | 224..=239, ..]
            | [255, 255, 255, 255]
            | [169, 254, ..]
            | [100, 100, 100, 200]
            | [168, 63, 129, 16]
            | [192, 0, 0, 192] => Reach::Forbidden,
            [10 | 127 | 240..=255, ..]
            | [100, 64..=127, ..]
            | [172, 16..=31, ..]
            | [192, 168, ..]
            | [198, 18 | 19, ..] => Reach::Private,
            [192, 0, 0 | 2, _] | [198, 51, 100, _] | [203, 0, 113, _] => Reach::Private,
            _ => Reach::Public,
        },
        IpAddr::V6(v6) => match v6.segments() {
            // After link-local and multicast come the metadata services of AWS and Google.
            [0xfe80..=0xfebf | 0xff00..=0xffff, ..]
            | [0xfd00, 0xec2, ..]
            | [0xfd20, 0xce, 0, 0, 0, 0, 0, 0x254] => Reach::Forbidden,
            [0x2001, 0xdb8, ..] => Reach::Private,
            [0x2000..=0x3fff, ..] => Reach::Public,
            _ => Reach::Private,
        },
    }
}

/// The HTTP client's resolver, which hands it only addresses that pass.
#[derive(Clone, Debug)]
pub(crate) struct Guard(pub Arc<[IpNet]>);

impl Guard {
    /// An address written in the URL never reaches the resolver, so it is checked here.
    pub(crate) fn check_literal(&self, url: &Url) -> Result<(), Denied> {
        match url.host() {
            Some(Host::Ipv4(address)) => verdict(address.into(), &self.0),
            Some(Host::Ipv6(address)) => verdict(address.into(), &self.0),
            _ => Ok(()),
        }
    }
}

impl Resolve for Guard {
    fn resolve(&self, name: Name) -> Resolving {
        let allowed = self.0.clone();
        Box::pin(async move {
            let mut addresses: Vec<SocketAddr> = tokio::net::lookup_host((name.as_str(), 0)).await?.collect();
            let denial = addresses.iter().find_map(|address| verdict(address.ip(), &allowed).err());
            addresses.retain(|address| verdict(address.ip(), &allowed).is_ok());
            match denial {
                Some(denial) if addresses.is_empty() => Err(denial.into()),
                _ => Ok(Box::new(addresses.into_iter()) as Addrs),
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn judge(address: &str, allowed: &[&str]) -> Result<(), Denied> {
        verdict(
            address.parse().unwrap(),
            &allowed.iter().map(|range| range.parse().unwrap()).collect::<Vec<_>>(),
        )
    }

    #[test]
    fn public_addresses_pass() {
        for address in [
            "93.184.216.34",
            "172.32.0.1",
            "100.128.0.1",
            "2606:4700::1",
            "::ffff:93.184.216.34",
            "64:ff9b::5db8:d822",
        ] {
            assert_eq!(judge(address, &[]), Ok(()), "{address}");
        }
    }

    #[test]
    fn private_addresses_need_their_range_however_they_are_written() {
        for address in [
            "10.1.2.3",
            "::ffff:10.1.2.3",
            "::10.1.2.3",
            "64:ff9b::a01:203",
            "2002:a01:203::1",
            "2001:0:1:1::f5fe:fdfc",
        ] {
            assert!(matches!(judge(address, &["127.0.0.0/8"]), Err(Denied::Private(_))), "{address}");
            assert_eq!(judge(address, &["10.0.0.0/8"]), Ok(()), "{address}");
        }
        for address in ["127.0.0.1", "::1", "172.31.0.1", "192.168.0.1", "100.64.0.1", "fd12::1", "fec0::1"] {
            assert!(matches!(judge(address, &[]), Err(Denied::Private(_))), "{address}");
        }
    }

    #[test]
    fn nothing_opens_link_local_or_metadata_addresses() {
        for address in [
            "169.254.169.254",
            "::ffff:169.254.0.1",
            "fe80::1",
            "fd00:ec2::254",
            "100.100.100.200",
            "0.0.0.0",
            "::",
            "224.0.0.1",
        ] {
            assert!(matches!(judge(address, &["0.0.0.0/0", "::/0"]), Err(Denied::Forbidden(_))), "{address}");
        }
    }

    #[test]
    fn an_address_in_a_url_is_judged_in_any_notation() {
        let guard = Guard(Arc::new([]));
        for url in ["http://2130706433/", "http://0x7f.1/", "http://[::ffff:7f00:1]/"] {
            assert!(guard.check_literal(&url.parse().unwrap()).is_err(), "{url}");
        }
    }
}
