//! Slows down the guessing of passwords.
//!
//! After some failures, an address must let a delay pass before it learns the outcome of its next
//! log-in, right or wrong. So neither many connections nor an early hang-up buys a guess, as they
//! would if only the refusal were delayed. Other addresses never wait for it.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

/// The failures of one user from one address that cost nothing: a person's mistakes.
const FREE_FOR_USER: u32 = 5;
/// The same for all the users of an address, which a proxy's many clients may share.
const FREE_FOR_ADDRESS: u32 = 100;
/// A user's delay doubles from this with each failure. An address's stays.
const FIRST_DELAY: Duration = Duration::from_millis(250);
const LONGEST_DELAY: Duration = Duration::from_secs(4);
/// Failures are forgotten after this long without another.
const MEMORY: Duration = Duration::from_secs(15 * 60);
/// They take under 10 MiB.
const MAX_RECORDS: usize = 50_000;

#[derive(Default)]
pub struct Throttle {
    records: Mutex<HashMap<Guesser, Record>>,
    names: RandomState,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Guesser {
    network: IpAddr,
    /// The hash of a name, which need not be an account's. `None` for all the names together.
    user: Option<u64>,
}

struct Record {
    failures: u32,
    last: Instant,
}

impl Guesser {
    fn delay(self, failures: u32) -> Duration {
        match (self.user, failures.checked_sub(FREE_FOR_USER)) {
            (Some(_), Some(more)) => (FIRST_DELAY * (1 << more.min(16))).min(LONGEST_DELAY),
            (None, _) if failures >= FREE_FOR_ADDRESS => FIRST_DELAY,
            _ => Duration::ZERO,
        }
    }
}

impl Throttle {
    pub fn guesser(&self, address: IpAddr, user: &str) -> Guesser {
        // A machine may send from any loopback address, and from any address of its IPv6 /64.
        let network = match address {
            _ if address.is_loopback() => Ipv4Addr::LOCALHOST.into(),
            IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
            address => address,
        };
        Guesser { network, user: Some(self.names.hash_one(user)) }
    }

    /// Counts the outcome if there is one, or else gives the time until it may be told.
    pub fn take_turn(
        &self,
        guesser: Guesser,
        is_right: Option<bool>,
        now: Instant,
    ) -> Result<(), Duration> {
        let (keys, mut records) =
            ([guesser, Guesser { user: None, ..guesser }], self.records.lock());
        let left = |key: &Guesser| {
            records.get(key).map(|it| key.delay(it.failures).saturating_sub(now - it.last))
        };
        if let Some(left) = keys.iter().filter_map(left).max().filter(|left| !left.is_zero()) {
            return Err(left);
        }
        match is_right {
            // The address keeps its count, or one known password would pay for guesses at the others.
            Some(true) => drop(records.remove(&guesser)),
            Some(false) => {
                make_room(&mut records);
                for key in keys {
                    let record = records.entry(key).or_insert(Record { failures: 0, last: now });
                    let earlier = if now - record.last < MEMORY { record.failures } else { 0 };
                    *record = Record { failures: earlier.saturating_add(1), last: now };
                }
            }
            None => {}
        }
        Ok(())
    }

    /// Takes back a failure whose log-in then proved right in another way.
    pub fn forgive(&self, guesser: Guesser) {
        let mut records = self.records.lock();
        records.remove(&guesser);
        if let Some(address) = records.get_mut(&Guesser { user: None, ..guesser }) {
            address.failures = address.failures.saturating_sub(1);
        }
    }
}

/// Drops the older half of a full table.
fn make_room(records: &mut HashMap<Guesser, Record>) {
    if records.len() + 2 > MAX_RECORDS {
        let mut times = Vec::from_iter(records.values().map(|record| record.last));
        let median = *times.select_nth_unstable(records.len() / 2).1;
        records.retain(|_, record| record.last > median);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn guesser(throttle: &Throttle, address: &str, user: &str) -> Guesser {
        throttle.guesser(address.parse().unwrap(), user)
    }

    /// How many of these wrong guesses are answered at that moment.
    fn answered(
        throttle: &Throttle,
        guessers: impl IntoIterator<Item = Guesser>,
        now: Instant,
    ) -> u32 {
        guessers
            .into_iter()
            .map(|it| u32::from(throttle.take_turn(it, Some(false), now).is_ok()))
            .sum()
    }

    #[test]
    fn guesses_at_one_user_wait_for_each_other_and_for_nobody_else() {
        let (throttle, mut now) = (Throttle::default(), Instant::now());
        let ann = guesser(&throttle, "2001:db8::1", "ann");
        assert_eq!(answered(&throttle, [ann; 1000], now), FREE_FOR_USER);
        for milliseconds in [250, 500, 1000, 2000, 4000, 4000] {
            let delay = Duration::from_millis(milliseconds);
            assert_eq!(throttle.take_turn(ann, Some(true), now), Err(delay));
            now += delay;
            assert_eq!(answered(&throttle, [ann; 1000], now), 1);
        }
        let waits = |address, user| {
            throttle.take_turn(guesser(&throttle, address, user), Some(true), now).is_err()
        };
        assert!(waits("2001:db8::2", "ann"));
        assert!(!waits("2001:db8:1::1", "ann") && !waits("2001:db8::1", "bob"));

        assert_eq!(answered(&throttle, [ann; 1000], now + MEMORY), FREE_FOR_USER);
        now += MEMORY + FIRST_DELAY;
        assert_eq!(throttle.take_turn(ann, Some(true), now), Ok(()));
        assert_eq!(answered(&throttle, [ann; 1000], now), FREE_FOR_USER);
    }

    #[test]
    fn guesses_at_many_users_are_slowed_too() {
        let (throttle, now) = (Throttle::default(), Instant::now());
        let users = || (0..1000).map(|user| guesser(&throttle, "192.0.2.1", &user.to_string()));
        assert_eq!(answered(&throttle, users(), now), FREE_FOR_ADDRESS);
        let (own, later) = (guesser(&throttle, "192.0.2.1", "own"), now + FIRST_DELAY);
        assert_eq!(throttle.take_turn(own, Some(true), later), Ok(()));
        assert_eq!(answered(&throttle, users(), later), 1);
    }

    #[test]
    fn forgiven_failures_never_add_up() {
        let (throttle, now) = (Throttle::default(), Instant::now());
        let ann = guesser(&throttle, "192.0.2.1", "ann");
        for _ in 0..2 * FREE_FOR_ADDRESS {
            assert_eq!(throttle.take_turn(ann, Some(false), now), Ok(()));
            throttle.forgive(ann);
        }
    }

    #[test]
    fn the_records_are_bounded() {
        let (throttle, start) = (Throttle::default(), Instant::now());
        for number in 0..2 * MAX_RECORDS as u32 {
            let guesser = throttle.guesser(Ipv4Addr::from_bits(number).into(), "ann");
            answered(&throttle, [guesser], start + Duration::from_micros(number.into()));
            assert!(throttle.records.lock().len() <= MAX_RECORDS);
        }
    }
}
