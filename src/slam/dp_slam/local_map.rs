//! One particle's map within the sensor's reach, as the cache gives it (5.3), and the changes that it makes to that.

/// A square's column and row. A square is a block of cells, so that the lists' upkeep is shared between them.
pub type Key = [i32; 2];

/// A rectangle of squares.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Window {
    low: Key,
    size: [u32; 2],
}

impl Window {
    /// Of squares with this side, around a point.
    pub fn around(centre: [f64; 2], reach: f64, side: f64) -> Self {
        let [low, high] = [-reach, reach].map(|reach| centre.map(|middle| ((middle + reach) / side).floor() as i32));
        Self::between(low, high)
    }

    pub fn between(low: Key, high: Key) -> Self {
        Self { low, size: [0, 1].map(|axis| high[axis].abs_diff(low[axis]) + 1) }
    }

    pub fn joined(self, other: Self) -> Self {
        let high = |window: &Self, axis: usize| window.low[axis] + window.size[axis] as i32 - 1;
        Self::between(
            [0, 1].map(|axis| self.low[axis].min(other.low[axis])),
            [0, 1].map(|axis| high(&self, axis).max(high(&other, axis))),
        )
    }

    pub fn len(&self) -> usize {
        self.size[0] as usize * self.size[1] as usize
    }

    /// Row by row.
    pub fn keys(self) -> impl Iterator<Item = Key> {
        (0..self.size[1] as i32)
            .flat_map(move |row| (0..self.size[0] as i32).map(move |column| [self.low[0] + column, self.low[1] + row]))
    }

    #[inline(always)]
    fn place(&self, key: Key) -> Option<usize> {
        let [column, row] = [key[0].wrapping_sub(self.low[0]) as u32, key[1].wrapping_sub(self.low[1]) as u32];
        (column < self.size[0] && row < self.size[1]).then_some(row as usize * self.size[0] as usize + column as usize)
    }
}

#[derive(Debug, Clone)]
pub struct LocalMap<'a, Square> {
    pub window: Window,
    /// In the order of the window's keys; none where nothing has been observed.
    pub squares: Vec<Option<&'a Square>>,
}

impl<'a, Square> LocalMap<'a, Square> {
    #[inline(always)]
    pub fn get(&self, key: Key) -> Option<&'a Square> {
        self.squares[self.window.place(key)?]
    }

    #[cfg(test)]
    pub fn observed(&self) -> impl Iterator<Item = (Key, &'a Square)> + '_ {
        self.window.keys().zip(&self.squares).filter_map(|(key, square)| Some((key, (*square)?)))
    }
}

/// The squares that one particle has observed anew, each whole.
pub type Observed<Square> = Vec<(Key, Box<Square>)>;

/// A square is copied from the parent's map when it is first written to.
pub struct Draft<'a, Square> {
    parent: &'a LocalMap<'a, Square>,
    squares: Vec<Option<Box<Square>>>,
}

impl<'a, Square: Clone + Default> Draft<'a, Square> {
    pub fn new(parent: &'a LocalMap<'a, Square>) -> Self {
        Self { parent, squares: vec![None; parent.window.len()] }
    }

    /// None outside the window.
    #[inline(always)]
    pub fn get_mut(&mut self, key: Key) -> Option<&mut Square> {
        let place = self.parent.window.place(key)?;
        Some(self.squares[place].get_or_insert_with(|| copied(self.parent.squares[place])))
    }

    pub fn finish(self) -> Observed<Square> {
        self.parent.window.keys().zip(self.squares).filter_map(|(key, square)| Some((key, square?))).collect()
    }
}

#[cold]
fn copied<Square: Clone + Default>(square: Option<&Square>) -> Box<Square> {
    Box::new(square.cloned().unwrap_or_default())
}
