//! Essential matrices from five pairs of rays, by Nistér's elimination to a polynomial of degree ten.

use std::array::from_fn;

use nalgebra::{Matrix3, SMatrix, Vector3};

/// Powers of (x, y, z). The cubic order puts first the ten terms that elimination removes.
const LINEAR: [[u8; 3]; 4] = [[1, 0, 0], [0, 1, 0], [0, 0, 1], [0, 0, 0]];
#[rustfmt::skip]
const QUADRATIC: [[u8; 3]; 10] = [
    [2, 0, 0], [0, 2, 0], [0, 0, 2], [1, 1, 0], [1, 0, 1], [0, 1, 1], [1, 0, 0], [0, 1, 0], [0, 0, 1], [0, 0, 0],
];
#[rustfmt::skip]
const CUBIC: [[u8; 3]; 20] = [
    [3, 0, 0], [0, 3, 0], [2, 1, 0], [1, 2, 0], [2, 0, 1], [2, 0, 0], [0, 2, 1], [0, 2, 0], [1, 1, 1], [1, 1, 0],
    [1, 0, 0], [1, 0, 1], [1, 0, 2], [0, 1, 0], [0, 1, 1], [0, 1, 2], [0, 0, 0], [0, 0, 1], [0, 0, 2], [0, 0, 3],
];
const TO_QUADRATIC: [[usize; 4]; 4] = product_slots(&LINEAR, &QUADRATIC);
const TO_CUBIC: [[usize; 4]; 10] = product_slots(&QUADRATIC, &CUBIC);

/// Where the product of each term with each linear term lands.
const fn product_slots<const N: usize>(terms: &[[u8; 3]; N], products: &[[u8; 3]]) -> [[usize; 4]; N] {
    let mut slots = [[0; 4]; N];
    let mut pair = 0;
    while pair < 4 * N {
        let (p, q) = (terms[pair / 4], LINEAR[pair % 4]);
        let mut slot = 0;
        while products[slot][0] != p[0] + q[0] || products[slot][1] != p[1] + q[1] || products[slot][2] != p[2] + q[2] {
            slot += 1;
        }
        slots[pair / 4][pair % 4] = slot;
        pair += 1;
    }
    slots
}

fn add_product<const N: usize>(sum: &mut [f64], slots: &[[usize; 4]; N], p: &[f64; N], linear: &[f64; 4], factor: f64) {
    for (p, slots) in p.iter().zip(slots) {
        for (q, &slot) in linear.iter().zip(slots) {
            sum[slot] += factor * p * q;
        }
    }
}

/// Every real essential matrix with `aᵀ E b = 0` for all five pairs `(a, b)`.
pub fn essential_matrices(pairs: &[(Vector3<f64>, Vector3<f64>); 5]) -> Vec<Matrix3<f64>> {
    let Some(basis) = null_space(pairs) else { return Vec::new() };
    let mut rows = constraints(&basis);
    if !eliminate(&mut rows) {
        return Vec::new();
    }
    // Rows 4, 6 and 8 lead with z times the term that leads the next row, so a subtraction cancels it.
    let hidden: [[[f64; 5]; 3]; 3] = from_fn(|row| {
        [10..13, 13..16, 16..20].map(|columns| {
            let mut polynomial = [0.0; 5];
            for (power, column) in columns.enumerate() {
                polynomial[power] += rows[4 + 2 * row][column];
                polynomial[power + 1] -= rows[5 + 2 * row][column];
            }
            polynomial
        })
    });
    let solution = |z: f64| {
        let [p, q, r] = hidden.map(|row| Vector3::from(row.map(|polynomial| evaluate(&polynomial, z))));
        let xy1 = [p.cross(&q), q.cross(&r), r.cross(&p)].into_iter().max_by(|a, b| a.z.abs().total_cmp(&b.z.abs()))?;
        let essential = basis[0] * xy1.x + basis[1] * xy1.y + (basis[2] * z + basis[3]) * xy1.z;
        Some(essential / essential.norm()).filter(|essential| essential.iter().all(|entry| entry.is_finite()))
    };
    real_roots(&determinant(&hidden)).into_iter().filter_map(solution).collect()
}

/// An orthonormal basis of the matrices that satisfy the five linear constraints.
fn null_space(pairs: &[(Vector3<f64>, Vector3<f64>); 5]) -> Option<[Matrix3<f64>; 4]> {
    let constraints = SMatrix::<f64, 9, 5>::from_fn(|entry, pair| pairs[pair].0[entry % 3] * pairs[pair].1[entry / 3]);
    let mut q_transposed = SMatrix::<f64, 9, 9>::identity();
    constraints.qr().q_tr_mul(&mut q_transposed);
    let [p, q, r, s]: [Matrix3<f64>; 4] =
        from_fn(|k| Matrix3::from_fn(|row, column| q_transposed[(5 + k, 3 * column + row)]));
    // The last coefficient is fixed at 1. Mixing keeps level motion, with its many zeros, from needing it to be 0.
    let mixed = [p + q + r - s, p + q - r + s, p - q + r + s, p - q - r - s].map(|sum| sum / 2.0);
    mixed[0].norm().is_finite().then_some(mixed)
}

/// The ten cubics `2 E Eᵀ E - trace(E Eᵀ) E = 0` and `det E = 0`.
fn constraints(basis: &[Matrix3<f64>; 4]) -> [[f64; 20]; 10] {
    let e: [[[f64; 4]; 3]; 3] = from_fn(|row| from_fn(|column| basis.map(|matrix| matrix[(row, column)])));
    let mut gram = [[[0.0; 10]; 3]; 3];
    for (i, j, k) in (0..27).map(|n| (n / 9, n / 3 % 3, n % 3)) {
        add_product(&mut gram[i][j], &TO_QUADRATIC, &e[i][k], &e[j][k], 1.0);
    }
    let trace: [f64; 10] = from_fn(|term| gram[0][0][term] + gram[1][1][term] + gram[2][2][term]);
    let mut rows = [[0.0; 20]; 10];
    for (i, j) in (0..9).map(|n| (n / 3, n % 3)) {
        add_product(&mut rows[3 * i + j], &TO_CUBIC, &trace, &e[i][j], -1.0);
        for (gram, e) in gram[i].iter().zip(&e) {
            add_product(&mut rows[3 * i + j], &TO_CUBIC, gram, &e[j], 2.0);
        }
    }
    for (i, j, k) in [(0, 1, 2), (1, 2, 0), (2, 0, 1)] {
        let mut minor = [0.0; 10];
        add_product(&mut minor, &TO_QUADRATIC, &e[1][j], &e[2][k], 1.0);
        add_product(&mut minor, &TO_QUADRATIC, &e[1][k], &e[2][j], -1.0);
        add_product(&mut rows[9], &TO_CUBIC, &minor, &e[0][i], 1.0);
    }
    rows
}

/// Gauss-Jordan elimination of the first ten columns; false if they are singular.
fn eliminate(rows: &mut [[f64; 20]; 10]) -> bool {
    for column in 0..10 {
        let pivot =
            (column..10).max_by(|&a, &b| rows[a][column].abs().total_cmp(&rows[b][column].abs())).unwrap_or(column);
        rows.swap(column, pivot);
        let lead = rows[column][column];
        if lead.abs() < 1e-13 {
            return false;
        }
        let unit = rows[column].map(|entry| entry / lead);
        for row in rows.iter_mut() {
            let factor = row[column];
            *row = from_fn(|k| row[k] - factor * unit[k]);
        }
        rows[column] = unit;
    }
    true
}

/// The determinant of a matrix of polynomials, lowest power first.
fn determinant(m: &[[[f64; 5]; 3]; 3]) -> [f64; 11] {
    let mut sum = [0.0; 13];
    for (i, j, k) in [(0, 1, 2), (1, 2, 0), (2, 0, 1)] {
        let mut minor = [0.0; 9];
        for (p, q) in (0..25).map(|n| (n / 5, n % 5)) {
            minor[p + q] += m[1][j][p] * m[2][k][q] - m[1][k][p] * m[2][j][q];
        }
        for (p, q) in (0..45).map(|n| (n / 9, n % 9)) {
            sum[p + q] += m[0][i][p] * minor[q];
        }
    }
    from_fn(|power| sum[power])
}

fn evaluate(polynomial: &[f64], at: f64) -> f64 {
    polynomial.iter().rev().fold(0.0, |sum, coefficient| sum * at + coefficient)
}

/// Roots in (-1, 1] directly, and the others as reciprocals of the reversed polynomial's, so no search is unbounded.
pub fn real_roots<const N: usize>(polynomial: &[f64; N]) -> Vec<f64> {
    let reversed: [f64; N] = from_fn(|power| polynomial[N - 1 - power]);
    let mut roots = small_roots(polynomial);
    roots.extend(small_roots(&reversed).into_iter().map(f64::recip));
    roots
}

/// Between two roots of its derivative a polynomial is monotonic, so it has one root there at most.
fn small_roots(polynomial: &[f64]) -> Vec<f64> {
    if polynomial.len() < 2 {
        return Vec::new();
    }
    let derivative: [f64; 10] = from_fn(|power| polynomial.get(power + 1).map_or(0.0, |c| c * (power + 1) as f64));
    let derivative = &derivative[..polynomial.len() - 1];
    let mut roots = Vec::new();
    let (mut low, mut at_low) = (-1.0, evaluate(polynomial, -1.0));
    for high in small_roots(derivative).into_iter().chain([1.0]) {
        let at_high = evaluate(polynomial, high);
        if (at_low < 0.0) != (at_high < 0.0) {
            let bracket = if at_low < 0.0 { (low, high) } else { (high, low) };
            roots.push(bracketed_newton(polynomial, derivative, bracket));
        }
        (low, at_low) = (high, at_high);
    }
    roots
}

fn bracketed_newton(polynomial: &[f64], derivative: &[f64], (mut negative, mut positive): (f64, f64)) -> f64 {
    let mut root = (negative + positive) / 2.0;
    for _ in 0..50 {
        let value = evaluate(polynomial, root);
        *(if value < 0.0 { &mut negative } else { &mut positive }) = root;
        let next = root - value / evaluate(derivative, root);
        // Newton's next step would be about this one squared.
        if (next - root).abs() < 1e-6 {
            return next;
        }
        root = if (next - negative) * (next - positive) < 0.0 { next } else { (negative + positive) / 2.0 };
    }
    root
}

#[cfg(test)]
mod tests {
    use nalgebra::Rotation3;

    use super::*;
    use crate::geometry::random::Random;

    #[test]
    fn recovers_the_true_matrix_of_free_and_level_motion() {
        let mut random = Random::new(5, &[]);
        let mut vector = |sigma| Vector3::from_fn(|_, _| random.normal(sigma));
        let found = (0..400).filter(|trial| {
            let (mut turn, mut shift) = (vector(1.0), vector(1.0));
            if trial % 2 == 0 {
                (turn.x, turn.y, shift.z) = (0.0, 0.0, 0.0);
            }
            let rotation = Rotation3::new(turn);
            let pairs = from_fn(|_| vector(4.0)).map(|in_b| ((rotation * in_b + shift).normalize(), in_b.normalize()));
            let truth = (shift.cross_matrix() * rotation.matrix()).normalize();
            essential_matrices(&pairs).iter().any(|essential| essential.dot(&truth).abs() > 1.0 - 1e-8)
        });
        assert!(found.count() >= 396);
    }
}
