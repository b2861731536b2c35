//! End-to-end tests on simulated runs. They are one program, so that they share what has been rendered.

mod atlas;
mod bad_input;
mod calibrate;
mod calibrate_laser;
mod changes;
mod commands;
mod depth;
mod dp_slam;
mod extend;
mod fusion;
mod laser_maps;
mod layouts;
mod localize;
mod map_file;
mod mapping;
mod relax;
mod report;
mod roam;
mod sonar;
mod support;
mod unknown_camera;
mod video;
