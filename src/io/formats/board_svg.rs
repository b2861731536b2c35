//! A chessboard to print.

use crate::calibrate::board::Board;

/// The white margin, in squares.
const MARGIN: f64 = 0.5;

impl Board {
    /// The width and height of the printed sheet, in metres.
    pub fn sheet_size(&self) -> [f64; 2] {
        [self.columns, self.rows].map(|corners| (corners as f64 + 1.0 + 2.0 * MARGIN) * self.square)
    }

    /// The board as SVG, at its true size.
    pub fn to_svg(&self) -> String {
        let (Self { columns, rows, square }, [width, height]) = (*self, self.sheet_size().map(|metres| 1e3 * metres));
        let dark = (0..=rows)
            .flat_map(|row| (row % 2..=columns).step_by(2).map(move |column| format!("M{column} {row}h1v1h-1z")));
        let (across, down) = (columns as f64 + 1.0 + 2.0 * MARGIN, rows as f64 + 1.0 + 2.0 * MARGIN);
        format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width:.3}mm\" height=\"{height:.3}mm\" viewBox=\"-{MARGIN} -{MARGIN} {across} {down}\">\n\
             <rect x=\"-{MARGIN}\" y=\"-{MARGIN}\" width=\"{across}\" height=\"{down}\" fill=\"white\"/>\n<path d=\"{}\"/>\n\
             <text y=\"{:.2}\" font-size=\"0.14\" font-family=\"sans-serif\" fill=\"#999\">--board {columns}x{rows} --square {square}</text>\n</svg>\n",
            dark.collect::<String>(),
            rows as f64 + 1.3
        )
    }
}
