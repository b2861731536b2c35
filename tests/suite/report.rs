//! The reports, in headless Chromium. Set `CHROMIUM` if it is not on the path as `chromium`.

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::Value;

use crate::support::*;

/// Opens a page with a probe added, and returns what the probe's function returns and the errors that the page threw.
pub fn probe(page: &Path, name: &str, body: &str) -> Value {
    let folder = scratch(name);
    let watch = "<script>const errors = []; onerror = (message) => errors.push(message); onunhandledrejection = (event) => errors.push(`${event.reason}`);</script>";
    let script = format!(
        "<script>const settle = () => new Promise((done) => setTimeout(done, 300));
         (async () => {{ await settle(); {body} }})().catch(String).then((found) => {{ document.body.textContent = `PROBE${{JSON.stringify({{ found, errors }})}}PROBE`; }});</script>"
    );
    fs::write(folder.join("page.html"), read(page).replacen("<body>", &format!("<body>{watch}"), 1) + &script).unwrap();
    let mut chromium = Command::new(std::env::var("CHROMIUM").unwrap_or("chromium".into()));
    chromium.args([
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
    ]);
    if Command::new("id").arg("-u").output().is_ok_and(|id| id.stdout == b"0\n") {
        chromium.arg("--no-sandbox");
    }
    chromium
        .args(["--window-size=1400,1400", "--virtual-time-budget=10000", "--dump-dom"])
        .arg(format!("--user-data-dir={}", folder.join("profile").display()));
    let page =
        String::from_utf8(chromium.arg(folder.join("page.html")).output().expect("Chromium is needed").stdout).unwrap();
    let result: Value =
        serde_json::from_str(&page.split("PROBE").nth(1).unwrap().replace("&lt;", "<").replace("&gt;", ">")).unwrap();
    assert_eq!(result["errors"], serde_json::json!([]));
    result["found"].clone()
}

#[test]
fn the_report_refers_to_nothing_outside_itself() {
    let page = read(OFFICE_MAP.join("report.html"));
    assert!(!page.contains("http://") && !page.contains("https://") && page.contains("default-src 'none'"));
}

#[test]
#[ignore = "needs Chromium"]
fn the_path_zooms_and_a_click_on_a_loop_shows_its_pictures() {
    let found = probe(
        &OFFICE_MAP.join("report.html"),
        "browser-map",
        "const canvas = byId('path'), box = canvas.getBoundingClientRect(), before = [byId('loop-title').textContent, pathPlot.scale];
         const wanted = loops.at(-1), [x, y] = pathPlot.toScreen([0, 1].map((axis) => (keyFrames[wanted.a][axis] + keyFrames[wanted.b][axis]) / 2));
         const at = { clientX: box.left + x, clientY: box.top + y };
         for (const kind of ['pointerdown', 'pointerup']) canvas.dispatchEvent(new PointerEvent(kind, at));
         canvas.dispatchEvent(new WheelEvent('wheel', { ...at, deltaY: -400 }));
         await settle();
         const colours = (id) => new Set(new Uint32Array(byId(id).getContext('2d').getImageData(0, 0, byId(id).width, byId(id).height).data.buffer)).size;
         return {
           clicked: byId('loop-title').textContent !== before[0] && Math.abs(chosen.b - wanted.b) <= 1,
           zoomed: pathPlot.scale > 2 * before[1],
           shown: byId('pair').dataset.drawn === `2 pictures, ${chosen.points.length} matches` && chosen.points.length >= 12,
           painted: ['path', 'matrix', 'features', 'pair'].every((id) => colours(id) > 20),
         };",
    );
    assert_eq!(found, serde_json::json!({ "clicked": true, "zoomed": true, "shown": true, "painted": true }));
}

#[test]
#[ignore = "needs Chromium"]
fn names_stay_text_in_a_report_with_no_loops() {
    let (recording, out) = (OFFICE.copy("a</script><b id=x>", 3), scratch("hostile-map"));
    fs::write(recording.join("images/000001.jpg"), "").unwrap();
    json(&["map", text(&recording), "-o", text(&out)]);
    let found = probe(
        &out.join("report.html"),
        "browser-names",
        "return [byId('x'), byId('subtitle').textContent, byId('warnings').textContent];",
    );
    assert!(
        found[0].is_null() && [1, 2].iter().all(|&shown| found[shown].as_str().unwrap().contains("a</script><b id=x>")),
        "{found}"
    );
}

#[test]
#[ignore = "needs Chromium"]
fn the_slider_replays_the_particles_with_each_picture_beside_its_match() {
    let out = scratch("replayed");
    json(&["localize", text(&OFFICE_MAP), text(&OFFICE_LATER.copy("replayed-run", 10)), "-o", text(&out)]);
    let found = probe(
        &out.join("report.html"),
        "browser-localize",
        "const before = byId('path').toDataURL();
         byId('slider').value = 7;
         byId('slider').dispatchEvent(new Event('input'));
         await settle();
         return [byId('frame-title').textContent, byId('pair').dataset.drawn.split(',')[0], stills[7].particles.length > 20, byId('path').toDataURL() !== before];",
    );
    assert_eq!(found, serde_json::json!(["Frame 7 at 8.2 s: tracking", "2 pictures", true, true]));
}

#[test]
#[ignore = "needs Chromium"]
fn a_calibration_shows_each_view_and_why_one_was_left_out() {
    let folder = crate::calibrate::board_folder("board-report", 5);
    fs::write(folder.join("9<b id=x>.png"), "").unwrap();
    json(&[
        "calibrate",
        "camera",
        text(&folder),
        "--board",
        "9x6",
        "--square",
        "0.03",
        "-o",
        text(&folder.join("camera.toml")),
    ]);
    let found = probe(
        &folder.join("camera.report.html"),
        "browser-calibration",
        "await settle();
         const before = byId('view').toDataURL();
         byId('previous').click();
         await settle();
         return [byId('x'), byId('view').toDataURL() !== before, byId('view-text').textContent.slice(0, 8), byId('models').rows.length, byId('straightened').naturalWidth];",
    );
    assert_eq!(found, serde_json::json!([null, true, "Not used", 7, 800]));
}

#[test]
#[ignore = "needs Chromium"]
fn clouds_turn_and_a_click_on_a_change_looks_at_it() {
    let turn = |view: &str| {
        format!(
            "const canvas = byId('cloud'), before = canvas.toDataURL();
             for (const [kind, clientX] of [['pointerdown', 0], ['pointermove', 90], ['pointerup', 90]]) canvas.dispatchEvent(new PointerEvent(kind, {{ clientX }}));
             const turned = canvas.toDataURL() !== before && {view}.colours.length > 10000;"
        )
    };
    assert_eq!(
        probe(&WORKSHOP_MAP.join("report.html"), "browser-cloud", &(turn("cloudView") + "return turned;")),
        true
    );
    let click = "byId('changes').rows[1].click(); return turned && view.target === summary.changes[0].position;";
    assert_eq!(
        probe(&crate::changes::WORKSHOP_CHANGES.join("report.html"), "browser-changes", &(turn("view") + click)),
        true
    );
}

#[test]
#[ignore = "needs Chromium"]
fn a_laser_calibration_lays_the_scan_on_each_picture() {
    let page = crate::calibrate_laser::CALIBRATED.0.join("placed.report.html");
    assert_eq!(
        probe(&page, "browser-laser", "byId('next').click(); await settle(); return byId('view').dataset.drawn > 100;"),
        true
    );
}

#[test]
#[ignore = "needs Chromium"]
fn a_click_on_a_map_frame_marks_it_among_the_hypotheses() {
    let found = probe(
        &crate::atlas::LASER_MAP.map.join("report.html"),
        "browser-atlas",
        "const box = byId('path').getBoundingClientRect(), before = byId('standings').toDataURL(), [x, y] = mapPlot.toScreen(origins[2]);
         for (const kind of ['pointerdown', 'pointerup']) byId('path').dispatchEvent(new PointerEvent(kind, { clientX: box.left + x, clientY: box.top + y }));
         return [byId('frame-text').textContent.split(',')[0], byId('standings').toDataURL() !== before, Boolean(grid)];",
    );
    assert_eq!(found, serde_json::json!(["Submap 2", true, true]));
}

#[test]
#[ignore = "needs Chromium"]
fn a_drive_is_replayed() {
    let found = probe(
        &crate::roam::DRIVE.join("report.html"),
        "browser-roam",
        "const before = byId('path').toDataURL();
         byId('play').click();
         await settle();
         byId('play').click();
         return [current > 0 && current < 20, byId('path').toDataURL() !== before, byId('moment').textContent.startsWith(stills[current].time.toFixed(1))];",
    );
    assert_eq!(found, serde_json::json!([true, true, true]));
}

#[test]
#[ignore = "needs Chromium"]
fn the_other_particles_can_be_hidden() {
    let found = probe(
        &crate::dp_slam::BLOCK_MAP.join("report.html"),
        "browser-particles",
        "const before = byId('path').toDataURL();
         byId('moment').selectedIndex = 2;
         byId('moment').dispatchEvent(new Event('change'));
         return [byId('path').toDataURL() !== before, moments[0].paths.length > 2, Math.max(...depth) > 3];",
    );
    assert_eq!(found, serde_json::json!([true, true, true]));
}

#[test]
#[ignore = "needs Chromium"]
fn a_video_map_shows_its_lines_in_space() {
    let found = probe(
        &crate::video::RAMP_MAP.join("report.html"),
        "browser-video",
        "const before = byId('cloud').toDataURL(), count = lines.length;
         lines.length = 0;
         cloudView.draw();
         return [count > 20, byId('cloud').toDataURL() !== before];",
    );
    assert_eq!(found, serde_json::json!([true, true]));
}
