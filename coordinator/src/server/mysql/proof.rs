//! The exchanges of `mysql_native_password` and `caching_sha2_password`.
//!
//! Both start with a scramble. If the second's cannot be confirmed, the client is asked for the
//! password itself, which it sends inside TLS or else encrypted with the server's RSA key.

use std::sync::LazyLock;

use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::error::Unspecified;
use aws_lc_rs::rsa::{KeySize, OAEP_SHA1_MGF1SHA1, OaepPrivateDecryptingKey, PrivateDecryptingKey};
use base64::prelude::{BASE64_STANDARD, Engine};
use unnestdb_common::{Code, Error, Result};

use super::handshake::{Claim, Failure, Handshake};
use crate::server::login::{Attempt, Proof};
use crate::terms::Plugin;

const SWITCH_PLUGIN: u8 = 0xfe;
const MORE_DATA: u8 = 0x01;
const SEND_PUBLIC_KEY: u8 = 0x02;
const SCRAMBLE_CONFIRMED: u8 = 0x03;
const SEND_PASSWORD: u8 = 0x04;

/// It is made at the first need, and never stored.
static RSA_KEY: LazyLock<Result<RsaKey, Unspecified>> = LazyLock::new(RsaKey::generate);

impl Handshake<'_> {
    pub fn check_password(
        &mut self,
        attempt: &mut Attempt,
        claim: &Claim,
    ) -> Result<Proof, Failure> {
        let password = attempt.password.clone();
        let wanted = password.plugin.name().as_bytes();
        let scramble = match claim.plugin {
            _ if password.is_empty() => claim.scramble.to_vec(),
            Some(used) if used != wanted => {
                self.ask(&[&[SWITCH_PLUGIN], wanted, &[0], &self.nonce, &[0]].concat())?
            }
            None if password.plugin != Plugin::Native && !is_blank(claim.scramble) => {
                let message = "Client does not support authentication protocol requested by server";
                return Err(Code::UnsupportedAuthentication.error(message).into());
            }
            _ => claim.scramble.to_vec(),
        };
        let has_password = !is_blank(&scramble);
        let is_right = if !has_password || password.is_empty() {
            !has_password && password.is_empty()
        } else if password.plugin == Plugin::Native {
            password.matches_scramble(&self.nonce, &scramble)
        } else {
            let is_final = password.is_quick_to_check();
            // After a switch of plug-in, PyMySQL 1.1 takes the nonce's closing zero for a part of it.
            let nonces = [self.nonce.to_vec(), [&self.nonce[..], &[0]].concat()];
            let is_confirmed = nonces.iter().any(|it| password.matches_scramble(it, &scramble));
            // Being asked for the password tells a client that its scramble was wrong.
            attempt.wait_for_turn((is_final || is_confirmed).then_some(is_confirmed))?;
            if is_confirmed {
                self.wire.write(&[MORE_DATA, SCRAMBLE_CONFIRMED])?;
                true
            } else {
                let sent = self.ask_for_password()?;
                password.matches(sent.strip_suffix(&[0]).unwrap_or(&sent))
            }
        };
        Ok(Proof { is_right, has_password })
    }

    /// Gives nothing if what the client sent cannot be decrypted.
    fn ask_for_password(&mut self) -> Result<Vec<u8>, Failure> {
        let mut sent = self.ask(&[MORE_DATA, SEND_PASSWORD])?;
        if self.wire.has_tls() {
            return Ok(sent);
        }
        let key = RSA_KEY.as_ref().map_err(Error::internal)?;
        if sent == [SEND_PUBLIC_KEY] {
            sent = self.ask(&[&[MORE_DATA], &key.public_pem[..]].concat())?;
        }
        // MariaDB's client sends it bare if it asked for TLS, even to a server that has none.
        if sent.len() != key.private.key_size_bytes() {
            return Ok(sent);
        }
        let masked = key.decrypt(&sent).unwrap_or_default();
        Ok(masked.iter().zip(self.nonce.iter().cycle()).map(|(byte, mask)| byte ^ mask).collect())
    }
}

struct RsaKey {
    private: OaepPrivateDecryptingKey,
    public_pem: Vec<u8>,
}

impl RsaKey {
    fn generate() -> Result<Self, Unspecified> {
        let private = PrivateDecryptingKey::generate(KeySize::Rsa3072)?;
        let public = BASE64_STANDARD.encode(private.public_key().as_der()?.as_ref());
        let lines = public.as_bytes().chunks(64).collect::<Vec<_>>().join(&b'\n');
        let public_pem =
            [b"-----BEGIN PUBLIC KEY-----\n", &lines[..], b"\n-----END PUBLIC KEY-----\n"].concat();
        Ok(Self { private: OaepPrivateDecryptingKey::new(private)?, public_pem })
    }

    fn decrypt(&self, sent: &[u8]) -> Result<Vec<u8>, Unspecified> {
        let mut room = vec![0; self.private.min_output_size()];
        Ok(self.private.decrypt(&OAEP_SHA1_MGF1SHA1, sent, &mut room, None)?.to_vec())
    }
}

/// Some clients send no password as one zero byte.
fn is_blank(scramble: &[u8]) -> bool {
    matches!(scramble, [] | [0])
}
