//! Requests as bytes, and the check of a reply against its request. Both framings share this part.

use tokio_modbus::{ExceptionCode, Request};

use super::{Error, Reply};

/// The most registers that one request can write.
const MAX_WRITE: usize = 123;
/// Set in the function code of an exception.
const EXCEPTION: u8 = 0x80;

/// A request without its unit and its frame.
pub(in crate::modbus) struct Pdu {
    bytes: Vec<u8>,
    expects: Expected,
}

#[derive(Clone, Copy, PartialEq)]
enum Expected {
    Registers(usize),
    Bits(usize),
    /// A write is answered with its own first five bytes.
    Echo,
}

impl Pdu {
    /// `None` for a function that no driver uses, and for a write that is too long.
    pub fn of(request: &Request<'_>) -> Option<Self> {
        use Expected::{Bits, Echo, Registers};
        let (address, word, expects) = match *request {
            Request::ReadHoldingRegisters(address, count)
            | Request::ReadInputRegisters(address, count) => {
                (address, count, Registers(count.into()))
            }
            Request::ReadCoils(address, count) | Request::ReadDiscreteInputs(address, count) => {
                (address, count, Bits(count.into()))
            }
            Request::WriteSingleCoil(address, on) => (address, if on { 0xFF00 } else { 0 }, Echo),
            Request::WriteSingleRegister(address, word) => (address, word, Echo),
            Request::WriteMultipleRegisters(address, ref words) if words.len() <= MAX_WRITE => {
                (address, words.len() as u16, Echo)
            }
            _ => return None,
        };
        let mut bytes = vec![request.function_code().value()];
        bytes.extend([address, word].into_iter().flat_map(u16::to_be_bytes));
        if let Request::WriteMultipleRegisters(_, words) = request {
            bytes.push(2 * words.len() as u8);
            bytes.extend(words.iter().copied().flat_map(u16::to_be_bytes));
        }
        Some(Self { bytes, expects })
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub fn is_write(&self) -> bool {
        self.expects == Expected::Echo
    }

    /// About how many bytes cross a serial line for the request and its reply.
    pub fn traffic(&self) -> u32 {
        const FRAMES: usize = 6;
        let reply = match self.expects {
            Expected::Registers(count) => 2 + 2 * count,
            Expected::Bits(count) => 2 + count.div_ceil(8),
            Expected::Echo => 5,
        };
        (FRAMES + self.bytes.len() + reply) as u32
    }

    /// `None` if these bytes cannot be the reply to this request.
    pub fn accept(&self, reply: &[u8]) -> Option<Reply> {
        let function = self.bytes[0];
        let data = match *reply {
            [code, why] if code == function | EXCEPTION => {
                return Some(Err(Error::Exception(ExceptionCode::new(why))));
            }
            _ if self.is_write() => return (*reply == self.bytes[..5]).then(|| Ok(Vec::new())),
            [code, length, ref data @ ..]
                if code == function && data.len() == usize::from(length) =>
            {
                data
            }
            _ => return None,
        };
        let values = match self.expects {
            Expected::Registers(count) if data.len() == 2 * count => {
                data.as_chunks().0.iter().copied().map(u16::from_be_bytes).collect()
            }
            Expected::Bits(count) if data.len() == count.div_ceil(8) => {
                (0..count).map(|bit| u16::from(data[bit / 8] >> (bit % 8) & 1)).collect()
            }
            _ => return None,
        };
        Some(Ok(values))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The bytes are the examples of the Modbus application protocol, V1.1b3, chapter 6.
    #[test]
    fn each_function_is_encoded_and_its_reply_decoded() {
        let cases: [(_, &[u8], &[u8], &[u16]); 5] = [
            (
                Request::ReadHoldingRegisters(0x6B, 3),
                &[3, 0, 0x6B, 0, 3],
                &[3, 6, 2, 0x2B, 0, 0, 0, 0x64],
                &[555, 0, 100],
            ),
            (
                Request::ReadCoils(0x13, 10),
                &[1, 0, 0x13, 0, 10],
                &[1, 2, 0xCD, 0x01],
                &[1, 0, 1, 1, 0, 0, 1, 1, 1, 0],
            ),
            (
                Request::WriteSingleCoil(0xAC, true),
                &[5, 0, 0xAC, 255, 0],
                &[5, 0, 0xAC, 255, 0],
                &[],
            ),
            (Request::WriteSingleRegister(1, 3), &[6, 0, 1, 0, 3], &[6, 0, 1, 0, 3], &[]),
            (
                Request::WriteMultipleRegisters(1, vec![0x0A, 0x0102].into()),
                &[16, 0, 1, 0, 2, 4, 0, 0x0A, 1, 2],
                &[16, 0, 1, 0, 2],
                &[],
            ),
        ];
        for (request, sent, reply, values) in cases {
            let pdu = Pdu::of(&request).unwrap();
            assert_eq!(pdu.bytes(), sent);
            assert_eq!(pdu.accept(reply), Some(Ok(values.to_vec())));
            assert_eq!(pdu.accept(&reply[..reply.len() - 1]), None);
            assert_eq!(pdu.accept(&[&[4], &reply[1..]].concat()), None);
            let refusal = Error::Exception(ExceptionCode::IllegalDataAddress);
            assert_eq!(pdu.accept(&[sent[0] | EXCEPTION, 2]), Some(Err(refusal)));
        }
    }
}
