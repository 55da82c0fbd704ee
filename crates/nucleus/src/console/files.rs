//! Files and their FDTs as JSON. As with LF, no password hides a definition.

use nucleus_buffers::{Definition, DerivedKind};
use serde_json::{Value, json};

use crate::FileInfo;

pub(super) fn summary(file: &FileInfo) -> Value {
    let mut levels = file.protected_fields.iter().map(|&(_, levels)| levels).chain([file.protection]);
    json!({
        "number": file.number,
        "name": file.name,
        "records": file.records,
        "top_isn": file.top_isn,
        "is_protected": levels.any(|levels| levels.read() > 0),
        "is_ciphered": file.is_ciphered,
        "coupled_to": file.coupled_to,
    })
}

pub(super) fn detail(file: &FileInfo) -> Value {
    let mut detail = summary(file);
    detail["fields"] = file.fdt.definitions().map(describe).collect();
    detail
}

fn describe(definition: Definition<'_>) -> Value {
    let (kind, level) = match definition {
        Definition::Field(field) => ("field", Some(field.level)),
        Definition::Group(group) if group.is_periodic() => ("periodic group", Some(group.level)),
        Definition::Group(group) => ("group", Some(group.level)),
        Definition::Derived(derived) => match derived.kind {
            DerivedKind::Sub(_) => ("sub", None),
            DerivedKind::Super(_) => ("super", None),
            DerivedKind::Phonetic(_) => ("phonetic", None),
            DerivedKind::Collation { .. } => ("collation", None),
            DerivedKind::Hyper { .. } => ("hyper", None),
            DerivedKind::Referential(_) => ("constraint", None),
        },
    };
    let ty = definition.ty();
    json!({
        "name": definition.name().as_str(),
        "long_name": definition.long_name(),
        "kind": kind,
        "level": level,
        "periodic_group": definition.periodic().map(|group| group.to_string()),
        "format": ty.map(|ty| ty.format.to_string()),
        "length": ty.map(|ty| ty.length),
        "decimals": ty.map(|ty| ty.decimals),
        "options": ty.iter().flat_map(|ty| ty.options.keywords()).collect::<Value>(),
        "source": definition.to_string(),
    })
}
