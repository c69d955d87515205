//! Opens a link: both ends prove the cluster's secret without sending it. No I/O happens here.
//!
//! ```text
//! dialler:  CODIS.HELLO <version> <cluster> <member, or * for any> <nonce>
//! member:   +<nonce> <proof>
//! dialler:  CODIS.PROVE <proof>
//! member:   +OK
//! ```
//!
//! A proof is an HMAC-SHA-256 over the prover's side, the whole greeting and the member's nonce.

use codis_resp::{Args, OwnedArgs, Value};
use codis_topology::MemberId;
use hmac::Mac;

use crate::{Credentials, Identity, LinkError, Secret, random_token};

pub const HELLO: &str = "CODIS.HELLO";
pub const PROVE: &str = "CODIS.PROVE";
/// Covers the handshake and everything said on control and data links.
const VERSION: &str = "1";
const ANY_MEMBER: &str = "*";

fn proof(secret: &Secret, side: &str, hello: Args, member_nonce: &str) -> String {
    let parts: Vec<_> =
        [side.as_bytes(), member_nonce.as_bytes()].into_iter().chain(hello.skip(1).iter()).collect();
    hex::encode(secret.mac(&parts).finalize().into_bytes())
}

/// The side that connects.
pub struct Dial {
    secret: Secret,
    hello: OwnedArgs,
}

impl Dial {
    /// With no `member`, any member of the cluster will do.
    pub fn new(credentials: &Credentials, member: Option<&MemberId>) -> Self {
        let member = member.map_or(ANY_MEMBER, |member| &member.0);
        let hello = OwnedArgs::new([HELLO, VERSION, &credentials.cluster.0, member, &random_token()]);
        Self { secret: credentials.secret.clone(), hello }
    }

    /// The first request.
    pub fn hello(&self) -> &[u8] {
        self.hello.args().request()
    }

    /// Checks the reply to the first request, and gives the second, which is answered with `+OK`.
    pub fn prove(&self, reply: &Value) -> Result<OwnedArgs, LinkError> {
        if let Value::Error(reason) = reply {
            return Err(LinkError::Refused(reason.clone()));
        }
        let (nonce, theirs) =
            reply.as_str().and_then(|text| text.split_once(' ')).ok_or(LinkError::Stranger)?;
        if !Secret::new(proof(&self.secret, "member", self.hello.args(), nonce)).matches(theirs.as_bytes()) {
            return Err(LinkError::Stranger);
        }
        Ok(OwnedArgs::new([PROVE, &proof(&self.secret, "dialler", self.hello.args(), nonce)]))
    }
}

/// The side that accepts, between the two requests.
#[derive(Debug)]
pub struct Challenge {
    expected_proof: Secret,
}

impl Challenge {
    /// Answers the first request. Returns the text of the simple reply, or of the error reply.
    pub fn new(identity: &Identity, hello: Args) -> Result<(Self, String), &'static str> {
        if hello.len() != 5 || !hello[0].eq_ignore_ascii_case(HELLO.as_bytes()) {
            return Err("NOAUTH a link opens with CODIS.HELLO");
        }
        if hello[1] != *VERSION.as_bytes() {
            return Err("ERR unsupported link version; this member speaks version 1");
        }
        if hello[2] != *identity.credentials.cluster.0.as_bytes() {
            return Err("ERR this member belongs to another cluster");
        }
        if hello[3] != *identity.member.0.as_bytes() && hello[3] != *ANY_MEMBER.as_bytes() {
            return Err("ERR another member has this address");
        }
        let (secret, nonce) = (&identity.credentials.secret, random_token());
        let expected_proof = Secret::new(proof(secret, "dialler", hello, &nonce));
        Ok((Self { expected_proof }, format!("{nonce} {}", proof(secret, "member", hello, &nonce))))
    }

    /// Judges the second request. A challenge is good for one try.
    pub fn verify(self, prove: Args) -> Result<(), &'static str> {
        let proven = prove.len() == 2
            && prove[0].eq_ignore_ascii_case(PROVE.as_bytes())
            && self.expected_proof.matches(&prove[1]);
        if proven { Ok(()) } else { Err("WRONGPASS the proof of the cluster's secret is wrong") }
    }
}
