//! Recording frames. XDP records all that comes in and the copies that it makes, and the workers record theirs.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use treesid_bpf::{CaptureMaps, Captured, Prefilter, monotonic_now};

use super::dataplane::Dataplane;
use super::error::DataplaneError;
use super::tap::{SLOTS, Tap};

const POLL_INTERVAL: Duration = Duration::from_millis(5);
/// A frame gets its timestamp a moment before it is queued, so an earlier one may still come for
/// this long.
const REORDER_WINDOW: Duration = Duration::from_millis(2);

/// The reading end of a capture. It can be sent to any thread.
#[derive(Debug)]
pub struct Capture {
    began: Duration,
    maps: CaptureMaps,
    tap: Arc<Tap>,
}

impl Dataplane {
    /// Records the frames that pass `prefilter`, until [`Dataplane::stop_capture`]. There is one
    /// capture at a time, so this replaces any other.
    pub fn start_capture(&mut self, prefilter: Prefilter) -> Result<Capture, DataplaneError> {
        let (began, maps) =
            (monotonic_now(), self.steering.capture.try_clone().map_err(DataplaneError::maps)?);
        let tap = Arc::new(Tap::new(prefilter));
        self.worker_pool.set_tap(prefilter.outgoing.then(|| Arc::clone(&tap)))?;
        maps.set(&prefilter).map_err(DataplaneError::maps)?;
        Ok(Capture { began, maps, tap })
    }

    /// Stops recording. A running [`Capture::read`] goes on until its closure fails.
    pub fn stop_capture(&mut self) -> Result<(), DataplaneError> {
        self.steering.capture.set(&Prefilter::default()).map_err(DataplaneError::maps)?;
        self.worker_pool.set_tap(None)
    }
}

impl Capture {
    /// Calls `each` again and again with the new frames, in order of time, and the number missed so
    /// far. While no frames come, it gets an empty list every 5 ms. This blocks until `each` or the
    /// reading fails, and returns that error.
    pub fn read(
        &self,
        mut each: impl FnMut(Vec<Captured>, u64) -> io::Result<()>,
    ) -> io::Result<()> {
        let (reader, mut frames) = (self.maps.reader()?, Vec::new());
        loop {
            let (settled, held) = (monotonic_now() - REORDER_WINDOW, frames.len());
            // The ring may still have the end of an earlier capture.
            frames.extend(reader.take().into_iter().filter(|frame| frame.time >= self.began));
            self.tap.queue.drain(|(time, port, len), frame| {
                frames.push(Captured {
                    time,
                    port: port.0,
                    is_outgoing: true,
                    len,
                    frame: frame.into(),
                })
            });
            let is_quiet = frames.len() < held + SLOTS / 8;
            frames.sort_by_key(|frame| frame.time);
            let recent = frames.split_off(frames.partition_point(|frame| frame.time < settled));
            each(
                std::mem::replace(&mut frames, recent),
                self.maps.missed()? + self.tap.missed.load(Relaxed),
            )?;
            if is_quiet {
                std::thread::sleep(POLL_INTERVAL);
            }
        }
    }
}
