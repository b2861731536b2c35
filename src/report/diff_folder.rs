//! The folder that a comparison writes.

use std::io::{self, Write};
use std::path::Path;

use serde_json::{Value, json};

use super::cloud_view::{self, Dot, MOST_POINTS};
use super::page::{Page, rounded, thinned};
use crate::change::{Change, ChangeKind, ChangeScores, Difference, Fate, Grain};
use crate::error::Result;
use crate::io::formats::clouds::ply;
use crate::io::formats::npy;
use crate::io::formats::output::Outputs;
use crate::sensor::Cloud;

const PAGE: Page = Page {
    title: "Vantage changes",
    body: include_str!("assets/diff.html"),
    script: concat!(include_str!("assets/cloud_view.js"), include_str!("assets/diff.js")),
};
/// The colour of each fate, by [`number`].
const PALETTE: [[u8; 3]; 5] = [[150, 150, 150], [80, 140, 255], [40, 220, 90], [255, 60, 70], [255, 180, 30]];

impl Difference {
    /// Writes the probabilities, the list and cloud of changes, a summary and a report into a folder, all or none.
    pub fn save(&self, folder: impl AsRef<Path>) -> Result<()> {
        save(self, folder.as_ref(), ["the earlier scene", "The later scene"]).map(drop)
    }
}

fn number(fate: Fate) -> u8 {
    match fate {
        Fate::Same => 0,
        Fate::Unseen => 1,
        Fate::Changed(ChangeKind::Added) => 2,
        Fate::Changed(ChangeKind::Removed) => 3,
        Fate::Changed(ChangeKind::Recoloured) => 4,
    }
}

/// [`Difference::save`] with the two scenes' names. Returns the summary.
pub fn save(difference: &Difference, folder: &Path, names: [&str; 2]) -> Result<Value> {
    let (mut outputs, summary) = (Outputs::default(), summary(difference, names));
    let lists = [
        ("change", &difference.probability),
        ("spatial", &difference.spatial_probability),
        ("colour", &difference.colour_probability),
    ];
    for (name, values) in lists {
        outputs.write(&folder.join(format!("{name}.npy")), |out| npy::write(out, &[values.len()], values))?;
    }
    outputs.write(&folder.join("changes.csv"), |out| write_list(out, &difference.changes))?;
    outputs.write(&folder.join("changes.ply"), |out| write_cloud(out, &difference.grains))?;
    outputs.write(&folder.join("summary.json"), |out| writeln!(out, "{summary:#}"))?;
    outputs.write(&folder.join("report.html"), |out| {
        PAGE.write(out, &json!({ "summary": summary, "cloud": packed(difference), "palette": PALETTE }))
    })?;
    outputs.commit()?;
    Ok(summary)
}

fn summary(difference: &Difference, [before, after]: [&str; 2]) -> Value {
    let describe = |Change { kind, position, size, area, probability }: &Change| json!({ "kind": kind, "position": position.coords.map(rounded).as_slice(), "size": size.map(rounded).as_slice(), "area": area, "probability": rounded(*probability) });
    let unseen = difference.grains.iter().filter(|grain| grain.fate == Fate::Unseen).count();
    json!({
        "before": before,
        "after": after,
        "scores": difference.scores,
        "grain": difference.grain,
        "points": difference.probability.iter().filter(|probability| !probability.is_nan()).count(),
        "changed_points": (difference.scores == ChangeScores::Calibrated).then(|| difference.probability.iter().filter(|&&probability| probability > 0.5).count()),
        "unseen_share": unseen as f64 / difference.grains.len().max(1) as f64,
        "changes": difference.changes.iter().map(describe).collect::<Vec<_>>(),
        "warnings": difference.warnings,
    })
}

fn write_list(out: &mut dyn Write, changes: &[Change]) -> io::Result<()> {
    writeln!(out, "kind,x,y,z,size_x,size_y,size_z,area,probability")?;
    changes.iter().try_for_each(|Change { kind, position: p, size: s, area, probability }| {
        writeln!(
            out,
            "{kind},{:.3},{:.3},{:.3},{:.3},{:.3},{:.3},{area:.4},{probability:.3}",
            p.x, p.y, p.z, s.x, s.y, s.z
        )
    })
}

fn write_cloud(out: &mut dyn Write, grains: &[Grain]) -> io::Result<()> {
    let (points, colours) = grains.iter().map(|grain| (grain.point, PALETTE[usize::from(number(grain.fate))])).unzip();
    let (probabilities, fates): (Vec<f32>, Vec<f32>) =
        grains.iter().map(|grain| (grain.probability, f32::from(number(grain.fate)))).unzip();
    ply::write(
        out,
        &Cloud { points, colours: Some(colours), ..Cloud::default() },
        &[("probability", &probabilities), ("kind", &fates)],
    )
}

/// The changes are thinned apart from the rest, so that a small one stays whole in a large scene.
fn packed(difference: &Difference) -> Value {
    let dot = |grain: &Grain| {
        let by_score = [(255.0 * grain.probability.powi(8)) as u8; 3];
        (
            grain.point,
            if difference.scores == ChangeScores::Thesis { by_score } else { grain.colour.unwrap_or(PALETTE[0]) },
            number(grain.fate),
        )
    };
    let (changed, rest): (Vec<Dot>, Vec<Dot>) = difference.grains.iter().map(dot).partition(|dot| dot.2 > 1);
    cloud_view::pack(
        &thinned(&rest, MOST_POINTS).chain(thinned(&changed, MOST_POINTS / 3)).copied().collect::<Vec<_>>(),
    )
}
