//! Stands in for the engine in a build without TLS. Nothing here can be made.

use std::{io, net::IpAddr};

pub(super) enum Settings {}

impl Settings {
    pub(super) fn new(_: &[u8], _: &[u8], _: Option<&[u8]>) -> Result<Self, String> {
        Err("this build has no TLS; build it with the feature `tls`".into())
    }

    pub(super) fn accept(&self) -> io::Result<Cipher> {
        match *self {}
    }

    pub(super) fn dial(&self, _: IpAddr) -> io::Result<Cipher> {
        match *self {}
    }
}

#[derive(Debug)]
pub enum Cipher {}

impl Cipher {
    pub(crate) fn is_handshaking(&self) -> bool {
        match *self {}
    }

    pub fn encrypt(&mut self, _: &[u8], _: &mut Vec<u8>) -> io::Result<()> {
        match *self {}
    }

    pub fn decrypt(&mut self, _: &[u8], _: &mut Vec<u8>) -> io::Result<bool> {
        match *self {}
    }

    pub(crate) fn close(&mut self) {
        match *self {}
    }
}
