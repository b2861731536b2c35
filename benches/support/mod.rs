//! What the benchmarks of whole runs share.
#![allow(dead_code, reason = "each benchmark uses a part")]

/// The words after `--`, without the flag that Cargo adds.
pub fn arguments() -> Vec<String> {
    std::env::args().skip(1).filter(|word| word != "--bench").collect()
}

/// The most bytes that this process has held; NaN except on Linux.
pub fn peak_memory() -> f64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let kibibytes =
        status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.split_whitespace().next()?.parse().ok());
    1024.0 * kibibytes.unwrap_or(f64::NAN)
}

/// A scene of blocks, driven row by row for at least this many frames, so that nearly half of the path is a revisit.
pub fn city(frames: usize) -> String {
    const COLUMNS: usize = 6;
    const PITCH: f64 = 12.0;
    let (rows, mut path) = (frames / 200 + 1, Vec::new());
    let mut scene =
        include_str!("../../datasets/two-storeys.toml").split("[[walls]]").next().unwrap_or_default().to_owned();
    let mut wall = |[left, bottom, right, top]: [f64; 4]| {
        scene += &format!(
            "[[walls]]\nclosed = true\ncorners = {:?}\n",
            [[left, bottom], [right, bottom], [right, top], [left, top]]
        );
    };
    wall([-1.5, -1.5, COLUMNS as f64 * PITCH + 1.5, rows as f64 * PITCH + 1.5]);
    for (row, column) in (0..rows * COLUMNS).map(|block| ((block / COLUMNS) as f64, (block % COLUMNS) as f64)) {
        wall([column * PITCH + 1.5, row * PITCH + 1.5, (column + 1.0) * PITCH - 1.5, (row + 1.0) * PITCH - 1.5]);
    }
    // Round each row of blocks in turn; its far side is the next one's near side.
    for (near, far) in (0..rows).map(|row| (row as f64 * PITCH, (row + 1) as f64 * PITCH)) {
        path.extend([
            [0.0, near - 0.2],
            [COLUMNS as f64 * PITCH, near - 0.2],
            [COLUMNS as f64 * PITCH, far + 0.2],
            [0.0, far + 0.2],
        ]);
    }
    scene + &format!("[[visits]]\nstep = 0.8\npath = {path:?}\n")
}
