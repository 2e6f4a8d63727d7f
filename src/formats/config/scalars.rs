//! The kinds of value that only the daemon file has.

use std::net::{Ipv6Addr, SocketAddr};

use jiff::civil::{Time, Weekday};
use jiff::tz::TimeZone;

use crate::formats::error::quoted;
use crate::formats::yaml::scalars::scalar;

scalar!(Listen(SocketAddr), "an address and port", {"type": "string", "examples": ["127.0.0.1:19750"]}, |text| {
    let address = text.replacen("localhost:", "127.0.0.1:", 1).parse();
    address.map_err(|_| format!("{} is not an address and port, such as 127.0.0.1:19750 or \"[::]:19750\"", quoted(text)))
});
scalar!(Controller(String), "host:port", {"type": "string", "pattern": ":[0-9]+$"}, |text| {
    let refusal = || format!("{} is not a host and port, such as 10.0.0.1:19751", quoted(text));
    is_host_and_port(text).then(|| text.to_owned()).ok_or_else(refusal)
});
scalar!(EtcdEndpoint(String), "https://host:port", {"type": "string", "pattern": "^https://"}, |text| {
    let url = text.trim_end_matches('/');
    let refusal = || format!("{} is not of the form https://host:port (etcd is reached over TLS only)", quoted(text));
    url.strip_prefix("https://").is_some_and(is_host_and_port).then(|| url.to_owned()).ok_or_else(refusal)
});
scalar!(Clock(Time), "a time of day", {"type": "string", "examples": ["22:00"]}, |text| {
    let time = if text == "24:00" { Ok(Time::midnight()) } else { Time::strptime("%H:%M", text) };
    let time = time.or_else(|_| Time::strptime("%H:%M:%S", text));
    time.map_err(|_| format!("{} is not a time of day, such as 06:30 or 22:00", quoted(text)))
});
scalar!(Day(Weekday), "a weekday", {"type": "string", "examples": ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]}, |text| {
    let names = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];
    let mut days = names.into_iter().zip(Weekday::Monday.cycle_forward());
    let found = days.find(|(name, _)| text.len() >= 3 && name.starts_with(&text.to_ascii_lowercase()));
    found.map(|(_, day)| day).ok_or_else(|| format!("{} is none of mon, tue, wed, thu, fri, sat, sun", quoted(text)))
});
scalar!(Zone(TimeZone), "a time zone", {"type": "string", "examples": ["UTC", "local", "Europe/Zurich"]}, |text| {
    match text {
        "UTC" => Ok(TimeZone::UTC),
        "local" => TimeZone::try_system().map_err(|_| "this box has no time zone set: name one".to_owned()),
        _ => TimeZone::get(text)
            .map_err(|_| format!("this box's tzdata has no zone {}: write it like Europe/Zurich", quoted(text))),
    }
});

fn is_host_and_port(text: &str) -> bool {
    let Some((host, port)) = text.rsplit_once(':') else {
        return false;
    };
    let is_host = match host.strip_prefix('[').and_then(|host| host.strip_suffix(']')) {
        Some(address) => address.parse::<Ipv6Addr>().is_ok(),
        None => !host.is_empty() && host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte)),
    };
    is_host && port.parse::<u16>().is_ok_and(|port| port != 0)
}
