//! The two ways in which the allocator trades memory for speed, and their switches.

use std::ffi::c_long;

use libmimalloc_sys::{mi_collect, mi_option_get, mi_option_set, mi_option_t};

/// `mi_option_purge_delay` in mimalloc.h, which the crate does not name.
const PURGE_DELAY: mi_option_t = 15;

/// Linux's transparent huge pages.
pub struct HugePages {
    /// `None` if they are not ours to switch: the system has none, or the process began without.
    are_allowed: Option<bool>,
}

impl HugePages {
    pub fn new() -> Self {
        #[cfg(target_os = "linux")]
        let are_allowed = (nix::sys::prctl::get_thp_disable() == Ok(false)).then_some(true);
        #[cfg(not(target_os = "linux"))]
        let are_allowed = None;
        Self { are_allowed }
    }

    pub fn allow(&mut self, allowed: bool) {
        if self.are_allowed == Some(!allowed) {
            self.are_allowed = Some(allowed);
            #[cfg(target_os = "linux")]
            if let Err(error) = nix::sys::prctl::set_thp_disable(!allowed) {
                tracing::warn!("cannot switch transparent huge pages: {error}");
                self.are_allowed = None;
            }
        }
    }
}

/// mimalloc keeps freed memory for a second, and in an idle process for longer. A hash table that
/// doubles a few times meanwhile takes twice its size.
#[derive(Default)]
pub struct Retention {
    /// The delay to return to, while retention is off.
    usual_delay: Option<c_long>,
}

impl Retention {
    #[expect(unsafe_code, reason = "mimalloc has no safe interface to its options")]
    pub fn allow(&mut self, allowed: bool) {
        // SAFETY: these calls take no pointers. The option is a word that other threads only read,
        // and either of its values is valid at any moment.
        unsafe {
            if !allowed && self.usual_delay.is_none() {
                self.usual_delay = Some(mi_option_get(PURGE_DELAY));
                mi_collect(true);
                mi_option_set(PURGE_DELAY, 0);
            } else if let Some(delay) = self.usual_delay.take_if(|_| allowed) {
                mi_option_set(PURGE_DELAY, delay);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_option_is_the_delay_of_a_second() {
        let mut retention = Retention::default();
        retention.allow(false);
        assert_eq!(retention.usual_delay, Some(1000));
        retention.allow(true);
    }
}
