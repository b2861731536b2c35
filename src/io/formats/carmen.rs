//! CARMEN's logs: FLASER, RLASER, ROBOTLASER1 and 2, ODOM and PARAM. Other messages are passed over.
//!
//! Also DP-SLAM's logs, whose `Odometry` and `Laser` lines have no times. Their scans are timed 0, 1, 2…

use std::f64::consts::PI;
use std::io::{self, Write};
use std::path::Path;

use super::text::{self, quoted};
use crate::error::{Error, Result, ensure};
use crate::geometry::Pose2;
use crate::sensor::{Frame, LaserScan};

/// Metres. SICK's codes for no return start here.
const NO_RETURN: f64 = 80.0;

/// A scan, and the robot's pose by odometry when it was taken.
#[derive(Debug, Clone)]
pub(crate) struct Sweep {
    pub time: f64,
    pub scan: LaserScan,
    pub odometry: Pose2,
}

/// What a log holds, in its own order.
#[derive(Debug, Clone, Default)]
pub(crate) struct Log {
    pub front: Vec<Sweep>,
    pub rear: Vec<Sweep>,
    pub odometry: Vec<(f64, Pose2)>,
    /// What was wrong with its last line, if it was cut off there.
    pub cut: Option<Error>,
}

/// A laser's message, before the whole log has shown what no return reads.
struct Message {
    line: usize,
    time: f64,
    ranges: Vec<f32>,
    /// The first angle, the step and the greatest range, if the message gives them.
    optics: Option<[f64; 3]>,
    laser: Pose2,
    robot: Pose2,
}

#[derive(Default)]
struct Parser {
    /// FLASER, RLASER, ROBOTLASER1 and ROBOTLASER2.
    lasers: [Vec<Message>; 4],
    odometry: Vec<(f64, Pose2)>,
    parameters: Vec<(String, f64)>,
    untimed_pose: Option<Pose2>,
}

/// Whether the name is a log's.
pub fn is_log(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    [".clf", ".log", ".carmen"].iter().any(|extension| name.trim_end_matches(".gz").ends_with(extension))
}

pub(crate) fn read(path: &Path, warnings: &mut Vec<String>) -> Result<Log> {
    parse(&text::read_until_cut(path, warnings)?).map_err(|error| error.in_file(path))
}

fn parse(text: &str) -> Result<Log> {
    let (mut parser, mut cut, mut lines) = (Parser::default(), None, text::content_lines(text).peekable());
    while let Some((number, line)) = lines.next() {
        match parser.take(number, &line.split_whitespace().collect::<Vec<_>>()).map_err(|error| error.at_line(number)) {
            Err(error) if lines.peek().is_none() && parser.lasers.iter().any(|messages| !messages.is_empty()) => {
                cut = Some(error)
            }
            outcome => outcome?,
        }
    }
    let [old_front, old_rear, front, rear] = std::mem::take(&mut parser.lasers);
    // Many logs hold each scan in both forms, and the newer says more.
    let sweeps = |old: Vec<Message>, new: Vec<Message>, side: &str| {
        parser.sweeps(if 2 * new.len() < old.len() { old } else { new }, side)
    };
    let (front, rear) = (sweeps(old_front, front, "front")?, sweeps(old_rear, rear, "rear")?);
    ensure!(
        !front.is_empty() || !rear.is_empty(),
        "has no FLASER, RLASER, ROBOTLASER1 or Laser line; give a CARMEN or DP-SLAM log with laser scans"
    );
    Ok(Log { front, rear, odometry: parser.odometry, cut })
}

/// The next `N` numbers.
fn numbers<const N: usize>(words: &mut &[&str], layout: &str) -> Result<[f64; N]> {
    let taken =
        words.split_off(..N).ok_or_else(|| Error::bad_input(format!("ends too soon; the line must be `{layout}`")))?;
    text::numbers(taken.iter().copied(), layout)
}

/// A count, and then that many readings, which may be `inf` or `nan`.
fn readings(words: &mut &[&str], layout: &str) -> Result<Vec<f32>> {
    let [count] = numbers(words, layout)?;
    let taken = words.split_off(..count as usize).filter(|_| count >= 0.0 && count.fract() == 0.0);
    let taken = taken.ok_or_else(|| {
        Error::bad_input(format!("has fewer readings than the {count} that it claims; correct or remove the line"))
    })?;
    let reading = |word: &&str| {
        let value = word.parse().ok().or_else(|| text::number(word).map(|value| value as f32));
        value.ok_or_else(|| Error::bad_input(format!("{} is not a reading; the line must be `{layout}`", quoted(word))))
    };
    taken.iter().map(reading).collect()
}

/// The last words are the sender's time, its host and the logger's time. Old logs have only the first.
fn stamp(mut words: &[&str], layout: &str) -> Result<f64> {
    ensure!(
        words.len() == 1 || words.len() == 3,
        "has other fields than its count of readings allows; the line must be `{layout}`"
    );
    numbers(&mut words, layout).map(|[time]| time)
}

impl Parser {
    fn take(&mut self, line: usize, words: &[&str]) -> Result<()> {
        let [name, words @ ..] = words else { return Ok(()) };
        let (name, mut words) = (name.to_uppercase(), words);
        let pose = |words: &mut &[&str], layout: &str| {
            let [x, y, yaw] = numbers(words, layout)?;
            Frame::at(0.0).with_odometry(Pose2::new(x, y, yaw)).check(None).map(|()| Pose2::new(x, y, yaw))
        };
        match name.as_str() {
            "FLASER" | "RLASER" => {
                const LAYOUT: &str = "FLASER count ranges… x y theta odom_x odom_y odom_theta time host logger_time";
                let (ranges, laser, robot) =
                    (readings(&mut words, LAYOUT)?, pose(&mut words, LAYOUT)?, pose(&mut words, LAYOUT)?);
                self.lasers[usize::from(name == "RLASER")].push(Message {
                    line,
                    time: stamp(words, LAYOUT)?,
                    ranges,
                    optics: None,
                    laser,
                    robot,
                });
            }
            "ROBOTLASER1" | "ROBOTLASER2" => {
                const LAYOUT: &str = "ROBOTLASER1 type start fov step max_range accuracy mode count ranges… count remissions… \
                                      laser_pose robot_pose tv rv forward side turn_axis time host logger_time";
                let ([_, first, _, step, max_range, _, _], ranges, _) =
                    (numbers(&mut words, LAYOUT)?, readings(&mut words, LAYOUT)?, readings(&mut words, LAYOUT)?);
                let (laser, robot) = (pose(&mut words, LAYOUT)?, pose(&mut words, LAYOUT)?);
                // Writers differ in how many speeds and distances they put before the time.
                ensure!(
                    (5..=9).contains(&words.len()),
                    "has other fields than its counts allow; the line must be `{LAYOUT}`"
                );
                let (time, optics) = (stamp(&words[words.len() - 3..], LAYOUT)?, Some([first, step, max_range]));
                self.lasers[2 + usize::from(name == "ROBOTLASER2")].push(Message {
                    line,
                    time,
                    ranges,
                    optics,
                    laser,
                    robot,
                });
            }
            "ODOM" => {
                const LAYOUT: &str = "ODOM x y theta tv rv accel time host logger_time";
                let (robot, [_, _, _]) = (pose(&mut words, LAYOUT)?, numbers(&mut words, LAYOUT)?);
                self.odometry.push((stamp(words, LAYOUT)?, robot));
            }
            "ODOMETRY" => {
                let robot = pose(&mut words, "Odometry x y theta")?;
                if self.untimed_pose.replace(robot).is_none() {
                    self.lasers[0].iter_mut().for_each(|early| (early.robot, early.laser) = (robot, robot));
                }
            }
            "LASER" => {
                const LAYOUT: &str = "Laser count ranges…";
                let (ranges, robot) = (readings(&mut words, LAYOUT)?, self.untimed_pose.unwrap_or_default());
                ensure!(words.is_empty(), "has more readings than it claims; the line must be `{LAYOUT}`");
                let time = self.lasers[0].len() as f64;
                self.lasers[0].push(Message { line, time, ranges, optics: None, laser: robot, robot });
            }
            "PARAM" => {
                self.parameters.extend(words.get(1).and_then(|value| Some((words[0].to_owned(), text::number(value)?))))
            }
            _ => {}
        }
        Ok(())
    }

    fn parameter(&self, name: &str) -> Option<f64> {
        self.parameters.iter().rev().find(|parameter| parameter.0 == name).map(|parameter| parameter.1)
    }

    fn sweeps(&self, mut messages: Vec<Message>, side: &str) -> Result<Vec<Sweep>> {
        messages.retain(|message| !message.ranges.is_empty());
        // Whatever a scanner reads for no return is the largest that it reads, give or take a few codes.
        let readings = messages.iter().flat_map(|message| &message.ranges).filter(|range| range.is_finite());
        let largest = f64::from(readings.clone().copied().fold(0.0, f32::max));
        let count = |from: f64, to: f64| {
            readings.clone().filter(|&&range| (from * largest..=to * largest).contains(&range.into())).count()
        };
        let by_pile = if count(0.99, 1.0) > 2 * count(0.9, 0.99) + 10 { 0.99 * largest } else { f64::INFINITY };
        let limit = self
            .parameter(&format!("robot_{side}_laser_max"))
            .filter(|&limit| limit > 0.0)
            .unwrap_or(NO_RETURN)
            .min(by_pile);
        // A corrected log has its corrected poses where a raw one has the laser's, which then are no fixed offset.
        let offset = |message: &Message| message.robot.between(&message.laser);
        let is_rigid = messages.windows(2).all(|pair| offset(&pair[0]).minus(&offset(&pair[1])).amax() < 0.01)
            && messages.iter().take(1).all(|first| offset(first).length() < 3.0);
        let has_odometry = messages.windows(2).any(|pair| pair[0].robot != pair[1].robot);
        let stated = |what: &str| self.parameter(&format!("robot_{side}laser_{what}offset"));
        let (ahead, behind) = (stated("").unwrap_or(0.0), if side == "rear" { PI } else { 0.0 });
        let by_parameters = Pose2::new(
            if side == "rear" { -ahead.abs() } else { ahead },
            stated("side_").unwrap_or(0.0),
            stated("angular_").unwrap_or(behind),
        );
        // Some writers give it in degrees, and some in radians.
        let fan = self
            .parameter(&format!("laser_{side}_laser_fov"))
            .filter(|&fan| fan > 0.0)
            .map_or(PI, |fan| if fan > 6.3 { fan.to_radians() } else { fan });
        let sweep = |message: Message| {
            let mount = Some(offset(&message))
                .filter(|offset| is_rigid && offset.to_vector().amax() > 1e-3)
                .unwrap_or(by_parameters);
            // 180 and 181 beams are both a degree apart.
            let usual_step = fan / (message.ranges.len() / 2 * 2).max(1) as f64;
            let [first, step, max_range] = message.optics.unwrap_or([-fan / 2.0, usual_step, limit]);
            let scan = LaserScan::new(message.ranges, first, step, (max_range - 1e-3).min(by_pile))
                .and_then(|scan| scan.with_robot_from_laser(mount));
            let odometry = if has_odometry { message.robot } else { message.laser * mount.inverse() };
            Ok(Sweep { time: message.time, scan: scan.map_err(|error| error.at_line(message.line))?, odometry })
        };
        messages.into_iter().map(sweep).collect()
    }
}

/// Writes a scan as a ROBOTLASER1 line.
pub(crate) fn write(out: &mut dyn Write, Sweep { time, scan, odometry }: &Sweep, max_range: f64) -> io::Result<()> {
    let (count, step) = (scan.ranges().len(), scan.angle_step());
    write!(
        out,
        "ROBOTLASER1 0 {:.9} {:.9} {step:.9} {max_range:.3} 0.01 0 {count}",
        scan.angle(0),
        step * (count - 1) as f64
    )?;
    scan.ranges().iter().try_for_each(|&range| {
        write!(out, " {:.3}", if range.is_nan() { 0.0 } else { f64::from(range).min(max_range) })
    })?;
    write!(out, " 0")?;
    [*odometry * scan.robot_from_laser(), *odometry]
        .iter()
        .try_for_each(|Pose2 { x, y, yaw }| write!(out, " {x:.6} {y:.6} {yaw:.6}"))?;
    writeln!(out, " 0 0 0 0 0 {time:.6} vantage {time:.6}")
}

#[cfg(test)]
mod tests {
    use super::*;

    const LOG: &str = "# a note\nPARAM robot_frontlaser_offset 0.25 nohost 0\nODOM 1 2 0 0 0 0 9.5 host 0.1\n\
                       FLASER 3 1.0 81.83 0 1 2 0 1 2 0 10.0 host 0.2\nNMEAGGA 1 2 3\n\
                       FLASER 5 2 2 2 2 2 2 2 0 2 2 0 9.9 host 0.3\nRLASER 3 4 4 4 2 2 0 2 2 0 10.1 host 0.4\n";

    #[test]
    fn reads_offsets_no_returns_any_number_of_beams_and_a_rear_laser() {
        let log = parse(LOG).unwrap();
        let points = |sweep: &Sweep| {
            sweep
                .scan
                .points()
                .map(|(beam, point)| (beam, (point * 100.0).map(f64::round).into()))
                .collect::<Vec<(_, [f64; 2])>>()
        };
        assert_eq!(points(&log.front[0]), [(0, [25.0, -100.0])]);
        assert_eq!((points(&log.front[1])[3], points(&log.rear[0])[1]), ((3, [166.0, 141.0]), (1, [-400.0, 0.0])));
        assert_eq!((log.front[1].time, log.front[1].odometry, log.odometry.len()), (9.9, Pose2::new(2.0, 2.0, 0.0), 1));
    }

    #[test]
    fn a_written_scan_reads_back_and_a_pile_of_largest_readings_is_no_return() {
        let ranges = (0..200).map(|beam| if beam % 10 == 0 { 51.06 + 0.01 * (beam % 3) as f32 } else { 3.0 }).collect();
        let scan = LaserScan::new(ranges, 2.0, -0.01, 60.0)
            .unwrap()
            .with_robot_from_laser(Pose2::new(0.1, -0.2, 0.5))
            .unwrap();
        let mut line = Vec::new();
        write(&mut line, &Sweep { time: 5.0, scan: scan.clone(), odometry: Pose2::new(3.0, 1.0, 2.0) }, 60.0).unwrap();
        let back = &parse(str::from_utf8(&line).unwrap()).unwrap().front[0].scan;
        let kept = scan.points().filter(|(beam, _)| beam % 10 != 0);
        assert!(back.points().count() == 180 && back.points().zip(kept).all(|(a, b)| (a.1 - b.1).norm() < 1e-4));
    }

    #[test]
    fn a_bad_line_is_named_unless_the_log_was_cut_off_there() {
        for (from, to, said) in [
            ("3 1.0", "3 1.x", "line 4: \"1.x\" is not a reading"),
            ("FLASER 3", "FLASER 2", "line 4: has other fields"),
            ("FLASER 3", "FLASER 9e9", "fewer readings"),
        ] {
            let message = parse(&LOG.replace(from, to)).unwrap_err().to_string();
            assert!(message.contains(said), "{message}");
        }
        let log = parse(&LOG[..LOG.len() - 25]).unwrap();
        assert_eq!((log.front.len(), log.rear.len(), log.cut.unwrap().line()), (2, 0, Some(7)));
        assert!(parse("ODOM 1 2 0 0 0 0 9.5 host 0.1").unwrap_err().to_string().contains("no FLASER"));
    }
}
