//! The compiled artifact of one API, and everything that can be read from it: operations, types,
//! argument binding, search and the diff of two releases.
//!
//! This crate does no I/O. A bundle never changes once it is made. Types, examples and the search
//! index are all derived from the one operation map, so they cannot disagree with it.

pub mod arguments;
mod bundle;
pub mod diff;
pub mod example;
mod format;
pub mod manifest;
mod media;
mod operation;
mod origins;
pub mod package;
pub mod paging;
mod patterns;
#[doc(hidden)]
pub mod plan;
pub mod routes;
mod rules;
mod schema;
pub mod sdk_index;
pub mod search;
mod shape;
pub mod tables;
pub mod text;
mod type_names;
pub mod typescript;

pub use bundle::{Api, Bundle, Visible, Warning, kinds};
pub use format::{FORMAT_VERSION, FormatError, digest};
pub use operation::{
    Body, Category, Content, Encoding, Location, Media, Operation, Parameter, Response, Style,
};
pub use schema::{Direction, Discriminator, Kind, Schema, Types, Xml};
pub use shape::Shape;
#[doc(hidden)]
pub use type_names::is_type_of;

/// Keeps absent values out of the stored form.
fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
