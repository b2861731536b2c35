//! Runs plain loops with the widest vector instructions that this processor has.
//!
//! The same source is compiled once for each instruction set. Rust neither fuses nor reorders floating-point
//! operations, so every copy gives the same bits. A job and all that it calls must be `#[inline(always)]`.

#[inline]
pub fn vectorised<R>(job: impl FnOnce() -> R) -> R {
    #[cfg(target_arch = "x86_64")]
    {
        #[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl,avx512vpopcntdq,popcnt,bmi1")]
        fn with_avx512<R>(job: impl FnOnce() -> R) -> R {
            job()
        }
        #[target_feature(enable = "avx2,popcnt,bmi1")]
        fn with_avx2<R>(job: impl FnOnce() -> R) -> R {
            job()
        }
        macro_rules! has {
            ($($feature:tt),+) => { $(std::arch::is_x86_feature_detected!($feature))&&+ };
        }
        if has!("avx512f", "avx512bw", "avx512dq", "avx512vl", "avx512vpopcntdq", "popcnt", "bmi1") {
            // SAFETY: the processor has every feature that the function enables.
            return unsafe { with_avx512(job) };
        }
        if has!("avx2", "popcnt", "bmi1") {
            // SAFETY: as above.
            return unsafe { with_avx2(job) };
        }
    }
    job()
}

/// The larger of two numbers in one instruction; `f32::max` spends more on NaN.
#[inline(always)]
pub fn larger(a: f32, b: f32) -> f32 {
    if a > b { a } else { b }
}

/// The smaller of two numbers in one instruction.
#[inline(always)]
pub fn smaller(a: f32, b: f32) -> f32 {
    if a < b { a } else { b }
}

/// Rounds a number in `0..2²²` to the nearest integer. Unlike a cast, which saturates, it vectorises.
#[inline(always)]
pub fn nearest_integer(value: f32) -> u32 {
    (value + 8_388_608.0).to_bits() & 0x003f_ffff
}
