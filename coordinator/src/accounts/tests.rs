use mysql_common::auth::plugins::caching_sha2_password::scramble_sha256;
use mysql_common::auth::plugins::mysql_native_password::scramble_native;

use super::*;
use crate::terms::Plugin;

const NONCE: &[u8; 20] = b"twenty bytes of salt";

fn stored_and_read(password: &Password) -> Password {
    serde_json::from_str(&serde_json::to_string(password).unwrap()).unwrap()
}

#[test]
fn a_stored_password_is_salted_and_needs_to_be_seen_before_a_scramble_works() {
    let new = || Password::new(Plugin::CachingSha2, "sesame").unwrap();
    let (first, second) =
        (serde_json::to_string(&new()).unwrap(), serde_json::to_string(&new()).unwrap());
    assert!(first.contains("$argon2id$") && first != second, "{first}");

    let scramble = |text: &str| scramble_sha256(NONCE, text.as_bytes()).unwrap();
    assert!(new().matches_scramble(NONCE, &scramble("sesame")));
    let password = stored_and_read(&new());
    assert!(!password.matches(b"Sesame") && !password.matches(b""));
    assert!(!password.matches_scramble(NONCE, &scramble("sesame")));
    assert!(password.matches(b"sesame"));
    assert!(password.matches_scramble(NONCE, &scramble("sesame")));
    assert!(!password.matches_scramble(NONCE, &scramble("Sesame")));
    assert!(!password.matches_scramble(b"another nonce", &scramble("sesame")));
}

#[test]
fn a_native_password_takes_either_proof_at_once() {
    let password = stored_and_read(&Password::new(Plugin::Native, "sesame").unwrap());
    let scramble = scramble_native(NONCE, b"sesame").unwrap();
    assert!(password.matches_scramble(NONCE, &scramble) && password.matches(b"sesame"));
    assert!(!password.matches(b"open") && !password.matches(b""));
    for wrong in [&scramble[..19], &[&scramble[..], &[0]].concat(), &[]] {
        assert!(!password.matches_scramble(NONCE, wrong));
    }
}

#[test]
fn only_nothing_matches_no_password_and_not_even_that_the_decoy() {
    assert!(Password::default().matches(b"") && !Password::default().matches(b"x"));
    assert!(!Password::decoy().matches(b"") && !Password::decoy().matches(b"!"));
}

#[test]
fn the_most_specific_host_wins() {
    let hosts = [
        "%",
        "10.%",
        "10.1._.%",
        "10.2.0.0/16",
        "10.2.3.0/255.255.255.0",
        "10.2.3.4",
        "localhost",
        "fd00:%",
    ];
    let mut accounts = Accounts::default();
    for (user, host) in hosts.map(|host| ("ann", host)).into_iter().chain([("anne", "10.9.9.9")]) {
        let name = AccountName { user: user.into(), host: host.into() };
        check_name(&name).unwrap();
        accounts.put(Arc::new(Account::new(name)));
    }
    let host = |user, address: &str| {
        Some(accounts.for_client(user, address.parse().unwrap())?.name.host.as_str())
    };
    let addresses =
        ["192.0.2.1", "10.9.9.9", "10.1.2.3", "10.2.9.9", "10.2.3.9", "10.2.3.4", "::1", "fd00::7"];
    assert_eq!(addresses.map(|address| host("ann", address).unwrap()), hosts);
    assert_eq!(host("anne", "10.9.9.8"), None);
    assert_eq!(host("an", "10.9.9.9"), None);
}
