//! End-to-end tests on simulated runs. They are one program, so that they share what has been rendered.

mod bad_input;
mod calibrate;
mod commands;
mod extend;
mod localize;
mod map_file;
mod mapping;
mod relax;
mod report;
mod support;
mod unknown_camera;
