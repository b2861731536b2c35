//! Every way in which two outlines may lie on each other, however vague the guess (5.4).
//!
//! The thesis widens ICP's basin by matching each point to all within a radius. Here every pair of points that face
//! the same way votes for a shift, at each turn that lines up the walls' directions, so the basin is the whole window
//! and the runners-up show whether the best is the only one.

use std::f64::consts::TAU;

use nalgebra::{Matrix2, Rotation2, Vector2};

use super::outline::{BINS, GRAIN, Outline, bin_of};
use super::{OrientedPoint, align};
use crate::geometry::sort::SortByNumber;
use crate::geometry::statistics::parabola_peak;
use crate::geometry::uncertain::Uncertain2;
use crate::geometry::{Pose2, wrap_angle};

/// The window is this many of the guess's standard deviations.
const WINDOW: f64 = 3.5;
/// Metres in a cell of the votes.
const CELL: f32 = 0.3;
/// How many turns are tried, how many peaks of votes are taken at each, and how many of all those are refined.
const TURNS: usize = 4;
const PEAKS: usize = 6;
const REFINED: usize = 6;
/// Alignments closer than so many metres and radians are one.
const SAME: (f64, f64) = (0.6, 0.1);
/// What a metre of wall in space that the other saw empty takes from the score.
const CONFLICT_COST: f64 = 2.0;

/// One way in which two outlines fit.
#[derive(Debug, Clone, Copy)]
pub struct Alignment {
    pub a_from_b: Uncertain2,
    /// Metres of wall that fit, weighed by their worth, less those that conflict.
    pub score: f64,
    /// Metres of wall that fit, and that conflict.
    pub matched: f64,
    pub conflict: f64,
    /// Metres of fitting wall that stand across the direction in which the fit is loosest.
    pub constraint_strength: f64,
}

pub struct Search<'a> {
    a: &'a Outline,
    b: &'a Outline,
    guess: Option<Uncertain2>,
}

impl<'a> Search<'a> {
    pub fn new(a: &'a Outline, b: &'a Outline, guess: Option<&Uncertain2>) -> Self {
        Self { a, b, guess: guess.map(|guess| guess.widened(0.15, 0.015)) }
    }

    pub fn allows(&self, a_from_b: &Pose2) -> bool {
        self.guess.is_none_or(|guess| guess.disagreement(&Uncertain2::exactly(*a_from_b)) < WINDOW.powi(2) + 4.0)
    }

    /// The distinct alignments within the window, best first.
    pub fn by_votes(&self) -> Vec<Alignment> {
        let mut starts: Vec<(f32, Pose2)> = self.turns().into_iter().flat_map(|turn| self.shifts(turn)).collect();
        starts.sort_descending(|start| start.0);
        let least = starts.first().map_or(0.0, |best| 0.5 * best.0);
        self.starting_at(starts.into_iter().filter(|start| start.0 >= least).map(|start| start.1))
    }

    /// The distinct alignments that the first few of these lead to, best first.
    pub fn starting_at(&self, starts: impl Iterator<Item = Pose2>) -> Vec<Alignment> {
        let refined =
            starts.take(REFINED).map(|start| self.refined(&start)).filter(|found| self.allows(&found.a_from_b.mean));
        let (mut found, mut distinct): (Vec<Alignment>, Vec<Alignment>) = (refined.collect(), Vec::new());
        found.sort_descending(|found| found.score);
        for next in found {
            let is_same = |better: &Alignment| {
                Some(better.a_from_b.mean.between(&next.a_from_b.mean))
                    .is_some_and(|gap| gap.length() < SAME.0 && gap.yaw.abs() < SAME.1)
            };
            distinct.extend(Some(next).filter(|_| !distinct.iter().any(is_same)));
        }
        distinct
    }

    /// Where the two histograms of directions correlate best.
    fn turns(&self) -> Vec<f64> {
        let smooth = |counts: &[f32; BINS]| {
            std::array::from_fn::<f32, BINS, _>(|bin| {
                (counts[(bin + BINS - 1) % BINS] + 2.0 * counts[bin] + counts[(bin + 1) % BINS]).sqrt()
            })
        };
        let (a, b) = (smooth(&self.a.directions), smooth(&self.b.directions));
        let fit: [f64; BINS] =
            std::array::from_fn(|shift| (0..BINS).map(|bin| f64::from(a[(bin + shift) % BINS] * b[bin]).powi(2)).sum());
        let peak = |shift: usize| {
            let [before, middle, after] = [BINS - 1, 0, 1].map(|step| fit[(shift + step) % BINS]);
            (middle > before && middle >= after)
                .then(|| (middle, (shift as f64 + parabola_peak(before, middle, after)) * TAU / BINS as f64))
        };
        let is_allowed = |turn: f64| {
            self.guess.is_none_or(|guess| {
                wrap_angle(turn - guess.mean.yaw).abs() < WINDOW * guess.covariance.m33.sqrt() + 0.02
            })
        };
        let mut peaks: Vec<(f64, f64)> = (0..BINS).filter_map(peak).filter(|peak| is_allowed(peak.1)).collect();
        peaks.sort_descending(|peak| peak.0);
        let strong = peaks.iter().take(TURNS).filter(|peak| peak.0 > 0.4 * peaks[0].0).map(|peak| peak.1);
        strong.chain(self.guess.filter(|_| peaks.is_empty()).map(|guess| guess.mean.yaw)).collect()
    }

    /// The best few poses with this turn, each with its votes.
    fn shifts(&self, yaw: f64) -> Vec<(f32, Pose2)> {
        const SECTORS: usize = 20;
        let sector = |oriented: &OrientedPoint| bin_of(&oriented.normal) * SECTORS / BINS;
        let mut by_sector: [Vec<(OrientedPoint, f32)>; SECTORS] = Default::default();
        self.a
            .contour
            .oriented_points()
            .zip(&self.a.worths)
            .for_each(|(oriented, &worth)| by_sector[sector(&oriented)].push((oriented, worth)));
        let turned: Vec<OrientedPoint> = self
            .b
            .contour
            .oriented_points()
            .map(|oriented| oriented.moved(&Rotation2::new(yaw as f32), &Pose2::IDENTITY))
            .collect();
        let bounds = |points: &mut dyn Iterator<Item = OrientedPoint>| {
            points.fold((Vector2::repeat(f32::MAX), Vector2::repeat(f32::MIN)), |(low, high), oriented| {
                (low.inf(&oriented.point), high.sup(&oriented.point))
            })
        };
        let (in_a, in_b) = (bounds(&mut self.a.contour.oriented_points()), bounds(&mut turned.iter().copied()));
        let (mut low, mut high) = (in_a.0 - in_b.1, in_a.1 - in_b.0);
        if let Some(guess) = self.guess {
            let (middle, reach) =
                (guess.mean.position().cast::<f32>(), (WINDOW * guess.position_sigma()) as f32 + CELL);
            (low, high) = (low.sup(&middle.add_scalar(-reach)), high.inf(&middle.add_scalar(reach)));
        }
        let [columns, rows] = [0, 1].map(|axis| (((high[axis] - low[axis]) / CELL).clamp(0.0, 1000.0)) as usize + 2);
        let (mut votes, mut voters) = (vec![0.0_f32; columns * rows], vec![usize::MAX; columns * rows]);
        for (voter, (oriented, &worth)) in turned.iter().zip(&self.b.worths).enumerate() {
            let alike =
                [SECTORS - 1, 0, 1].into_iter().flat_map(|step| &by_sector[(sector(oriented) + step) % SECTORS]);
            for (other, other_worth) in alike.filter(|other| other.0.normal.dot(&oriented.normal) > 0.94) {
                let at = (other.point - oriented.point - low) / CELL;
                let cell = (at.min() >= 0.0 && (at.x as usize) < columns && (at.y as usize) < rows)
                    .then(|| at.y as usize * columns + at.x as usize);
                if let Some(cell) = cell.filter(|&cell| std::mem::replace(&mut voters[cell], voter) != voter) {
                    votes[cell] += worth.min(*other_worth).powi(2);
                }
            }
        }
        // A peak may fall on the corner of four cells.
        let corner = |cell: usize| {
            let at = low + Vector2::new((cell % columns + 1) as f32, (cell / columns + 1) as f32) * CELL;
            (
                [0, 1, columns, columns + 1].iter().map(|step| votes[cell + step]).sum::<f32>(),
                Pose2::new(at.x.into(), at.y.into(), wrap_angle(yaw)),
            )
        };
        let mut corners: Vec<(f32, Pose2)> =
            (0..columns * (rows - 1) - 1).map(corner).filter(|corner| corner.0 > 1.0).collect();
        corners.sort_descending(|corner| corner.0);
        let mut peaks: Vec<(f32, Pose2)> = Vec::new();
        for corner in corners {
            if peaks.len() < PEAKS
                && peaks.iter().all(|peak| peak.1.distance_to(&corner.1) > 1.5 * SAME.0)
                && self.allows(&corner.1)
            {
                peaks.push(corner);
            }
        }
        peaks
    }

    fn refined(&self, start: &Pose2) -> Alignment {
        let (found, touches) = align(
            &[(Pose2::IDENTITY, &self.a.contour)],
            &self.b.contour,
            &Uncertain2::exactly(*start).widened(0.2, 0.02),
        );
        let (a_from_b, b_from_a) = (found.mean, found.mean.inverse());
        let back = self.b.contour.touch(&self.a.contour, &b_from_a, 0.2);
        let (mut score, mut matched, mut conflict, mut grips) = (0.0, 0.0, 0.0, [Matrix2::zeros(); 2]);
        let sides = [(self.b, self.a, a_from_b, &touches[0]), (self.a, self.b, b_from_a, &back)];
        for ((own, other, other_from_own, touch), constraint_strength) in sides.into_iter().zip(&mut grips) {
            for ((oriented, &worth), &fit) in own.contour.oriented_points().zip(&own.worths).zip(&touch.fits) {
                let (length, normal) = (f64::from(fit) * GRAIN / 2.0, oriented.normal.cast::<f64>());
                (score, matched, *constraint_strength) = (
                    score + length * f64::from(worth),
                    matched + length,
                    *constraint_strength + normal * (2.0 * length) * normal.transpose(),
                );
                conflict += GRAIN / 2.0
                    * f64::from(fit < 0.3 && other.has_empty(&other_from_own.apply(&oriented.point.cast())));
            }
        }
        // The pull towards the start was only to keep ICP near it, and says nothing.
        let information = touches[0].whitening.tr_mul(&touches[0].whitening)
            + Uncertain2::exactly(a_from_b).widened(0.1, 1.0).covariance;
        let constraint_strength = grips
            .iter()
            .map(|constraint_strength| {
                constraint_strength.symmetric_eigenvalues().min() - 0.01 * constraint_strength.trace()
            })
            .fold(f64::MAX, f64::min);
        Alignment {
            a_from_b: Uncertain2 { mean: a_from_b, covariance: information.try_inverse().unwrap_or(found.covariance) },
            score: score - CONFLICT_COST * conflict,
            matched,
            conflict,
            constraint_strength,
        }
    }
}
