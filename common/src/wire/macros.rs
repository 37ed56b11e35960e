//! Implements [`Wire`](super::Wire) for the common shapes. A field or a variant that only one side
//! has does not compile.

/// Types that prost uses as they are.
macro_rules! as_is {
    ($($ty:ty),*) => {$(
        impl Wire for $ty {
            type Proto = Self;

            fn to_proto(&self) -> Self {
                Clone::clone(self)
            }

            fn from_proto(proto: Self) -> Result<Self> {
                Ok(proto)
            }
        }
    )*};
}

/// Integers that travel as wider ones.
macro_rules! narrow {
    ($($ty:ty => $wide:ty),*) => {$(
        impl Wire for $ty {
            type Proto = $wide;

            fn to_proto(&self) -> $wide {
                *self as $wide
            }

            fn from_proto(number: $wide) -> Result<Self> {
                number.try_into().map_err(|_| malformed(format_args!("{number} is out of range")))
            }
        }
    )*};
}

/// Newtypes, which travel as their content.
macro_rules! newtypes {
    ($($name:ident($inner:ty)),* $(,)?) => {$(
        impl Wire for $name {
            type Proto = <$inner as Wire>::Proto;

            fn to_proto(&self) -> Self::Proto {
                self.0.to_proto()
            }

            fn from_proto(proto: Self::Proto) -> Result<Self> {
                <$inner>::from_proto(proto).map(Self)
            }
        }
    )*};
}

/// Structs, each with a message of the same name and fields.
macro_rules! structs {
    ($($name:ident { $($field:ident),* $(,)? })*) => {$(
        impl Wire for $name {
            type Proto = pb::$name;

            fn to_proto(&self) -> pb::$name {
                pb::$name { $($field: self.$field.to_field()),* }
            }

            fn from_proto(proto: pb::$name) -> Result<Self> {
                Ok(Self { $($field: Wire::from_field(proto.$field, stringify!($field))?),* })
            }
        }
    )*};
}

/// Pairs, each with a message that names the two parts.
macro_rules! pairs {
    ($($message:ident { $first:ident: $a:ty, $second:ident: $b:ty })*) => {$(
        impl Wire for ($a, $b) {
            type Proto = pb::$message;

            fn to_proto(&self) -> pb::$message {
                pb::$message { $first: self.0.to_field(), $second: self.1.to_field() }
            }

            fn from_proto(proto: pb::$message) -> Result<Self> {
                let first = <$a>::from_field(proto.$first, stringify!($first))?;
                Ok((first, <$b>::from_field(proto.$second, stringify!($second))?))
            }
        }
    )*};
}

/// Maps that travel as protobuf maps.
macro_rules! maps {
    ($($key:ty => $value:ty),*) => {$(
        impl MapValue<$key> for $value {
            type Entry = (<$key as Wire>::Proto, <$value as Wire>::Proto);
            type Map = std::collections::BTreeMap<<$key as Wire>::Proto, <$value as Wire>::Proto>;

            fn to_entry(key: &$key, value: &Self) -> Self::Entry {
                (key.to_proto(), value.to_proto())
            }

            fn from_entry((key, value): Self::Entry) -> Result<($key, Self)> {
                Ok((<$key>::from_proto(key)?, Self::from_proto(value)?))
            }
        }
    )*};
}

/// Maps that travel as lists of a message, since a protobuf map takes no such key or value.
macro_rules! listed_maps {
    ($($message:ident { $first:ident: $key:ty, $second:ident: $value:ty })*) => {$(
        impl MapValue<$key> for $value {
            type Entry = pb::$message;
            type Map = Vec<pb::$message>;

            fn to_entry(key: &$key, value: &Self) -> pb::$message {
                pb::$message { $first: key.to_field(), $second: value.to_field() }
            }

            fn from_entry(entry: pb::$message) -> Result<($key, Self)> {
                let key = <$key>::from_field(entry.$first, stringify!($first))?;
                Ok((key, Self::from_field(entry.$second, stringify!($second))?))
            }
        }
    )*};
}

/// Enums without fields, each with a protobuf enum of the same name and variants.
macro_rules! enums {
    ($($name:ident { $($variant:ident),* })*) => {$(
        impl Wire for $name {
            type Proto = i32;

            fn to_proto(&self) -> i32 {
                match self { $(Self::$variant => pb::$name::$variant.into()),* }
            }

            fn from_proto(number: i32) -> Result<Self> {
                match pb::$name::try_from(number) {
                    $(Ok(pb::$name::$variant) => Ok(Self::$variant),)*
                    _ => Err(unknown(format_args!("a value {number} of {}", stringify!($name)))),
                }
            }
        }
    )*};
}

/// An enum with fields, whose message has one `oneof kind`. `$what` names it in an error.
///
/// A `direct` variant has one field, which the `oneof` holds as it is. A `nested` variant has a nested
/// message of its own name, with the fields that are listed.
macro_rules! one_of {
    ($name:ident in $module:ident, $what:literal,
        direct { $($direct:ident),* $(,)? }
        nested { $($nested:ident $(($($part:ident),*))? $({ $($field:ident),* })?),* $(,)? }
    ) => {
        impl Wire for $name {
            type Proto = pb::$name;

            fn to_proto(&self) -> pb::$name {
                use pb::$module::Kind;
                let kind = match self {
                    $(Self::$direct(content) => Kind::$direct(content.to_proto()),)*
                    $(Self::$nested $(($($part),*))? $({ $($field),* })? => {
                        Kind::$nested(pb::$module::$nested {
                            $($($part: $part.to_field(),)*)?
                            $($($field: $field.to_field(),)*)?
                        })
                    })*
                };
                pb::$name { kind: Some(kind) }
            }

            fn from_proto(proto: pb::$name) -> Result<Self> {
                use pb::$module::Kind;
                Ok(match proto.kind.ok_or_else(|| unknown($what))? {
                    $(Kind::$direct(content) => Self::$direct(Wire::from_proto(content)?),)*
                    $(Kind::$nested(pb::$module::$nested { $($($part),*)? $($($field),*)? }) => {
                        Self::$nested
                            $(($(Wire::from_field($part, stringify!($part))?),*))?
                            $({ $($field: Wire::from_field($field, stringify!($field))?),* })?
                    })*
                })
            }
        }
    };
}

/// Answers, each with a message that has a `refusal` or else the result in the given field.
macro_rules! responses {
    ($($message:ident { $field:ident: $result:ty })*) => {$(
        impl Wire for Answer<$result> {
            type Proto = pb::$message;

            fn to_proto(&self) -> pb::$message {
                match self {
                    Ok(result) => pb::$message { refusal: None, $field: result.to_field() },
                    Err(why) => pb::$message { refusal: why.to_field(), $field: <_>::default() },
                }
            }

            fn from_proto(proto: pb::$message) -> Result<Self> {
                match proto.refusal {
                    Some(refusal) => Wire::from_proto(refusal).map(Err),
                    None => <$result>::from_field(proto.$field, stringify!($field)).map(Ok),
                }
            }
        }
    )*};
}

pub(super) use {
    as_is, enums, listed_maps, maps, narrow, newtypes, one_of, pairs, responses, structs,
};
