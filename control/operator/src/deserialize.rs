//! Deserializing a file with serde, with the same tolerance as [`crate::value`].

use std::fmt;

use serde::de::value::{MapDeserializer, SeqDeserializer};
use serde::de::{self, DeserializeOwned, Deserializer, IntoDeserializer, Visitor};
use toml::de::{DeTable, DeValue};

use crate::value::{Value, ValueError, boolean, integer, keyword, list, mismatch, table, text};
use crate::{ConfigError, Severity, Source};

impl Source {
    /// Parses the text as TOML into a `T`, and stops at the first error. An unknown key is an
    /// error.
    pub fn deserialize<T: DeserializeOwned>(&self) -> Result<T, ConfigError> {
        let read = self.parse().and_then(|root| T::deserialize(Reader(&root)));
        read.map_err(|error| ConfigError(self.diagnose(Severity::Error, vec![error])))
    }

    /// Builds an error that points at `key`, such as `link[2].a.node`. If the file omits that key,
    /// the error points at the nearest table that would hold it.
    pub fn error_at(&self, key: &str, cause: impl Into<String>, cure: &str) -> ConfigError {
        let span = self.parse().ok().and_then(|root| {
            let steps = key.split(['.', '[']).scan(&root, |value, step| {
                *value = match step.strip_suffix(']') {
                    Some(index) => value.get_ref().get(index.parse::<usize>().ok()?),
                    None => value.get_ref().get(step),
                }?;
                Some(value.span())
            });
            steps.last()
        });
        let last = key.rsplit_once("].").map_or(key, |(_, last)| last);
        let error =
            ValueError::new(span.unwrap_or_default(), format!("`{last}`: {}", cause.into()), cure);
        ConfigError(self.diagnose(Severity::Error, vec![error]))
    }

    // This name was released in 0.1.0.
    #[doc(hidden)]
    pub fn refuse(&self, key: &str, cause: impl Into<String>, cure: &str) -> ConfigError {
        self.error_at(key, cause, cure)
    }

    fn parse(&self) -> Result<Value<'_>, ValueError> {
        let root = DeTable::parse(self.text())
            .map_err(|error| ValueError::of_syntax(&error, self.text()))?;
        Ok(Value::new(0..0, DeValue::Table(root.into_inner())))
    }
}

impl fmt::Display for ValueError {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(&self.cause)
    }
}

impl std::error::Error for ValueError {}

impl de::Error for ValueError {
    fn custom<T: fmt::Display>(cause: T) -> Self {
        Self::new(0..0, cause.to_string(), "correct the value")
    }

    fn missing_field(key: &'static str) -> Self {
        Self::new(0..0, format!("`{key}` is missing"), format!("add `{key} = ...` to this table"))
    }
}

#[derive(Clone, Copy)]
struct Reader<'a>(&'a Value<'a>);

impl Reader<'_> {
    /// Gives this value's span to an error from a visitor, which has none.
    fn with_span<T>(self, outcome: Result<T, ValueError>) -> Result<T, ValueError> {
        outcome.map_err(|error| {
            if error.span.is_empty() { ValueError { span: self.0.span(), ..error } } else { error }
        })
    }

    fn entries<'de, V: Visitor<'de>>(
        self,
        entries: &DeTable,
        visitor: V,
    ) -> Result<V::Value, ValueError> {
        let pairs = entries.iter().map(|(key, value)| (key.get_ref().as_ref(), Reader(value)));
        self.with_span(MapDeserializer::new(pairs).deserialize_any(visitor))
    }
}

impl<'de> IntoDeserializer<'de, ValueError> for Reader<'_> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

macro_rules! integers {
    ($($method:ident $visit:ident $type:ty,)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ValueError> {
            let number = integer(self.0).and_then(|number| number.try_into().ok());
            let cure = || format!("use a whole number from {} to {}", <$type>::MIN, <$type>::MAX);
            self.with_span(visitor.$visit(number.ok_or_else(|| mismatch(self.0, "a number in range", cure()))?))
        }
    )*};
}

impl<'de> Deserializer<'de> for Reader<'_> {
    type Error = ValueError;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ValueError> {
        match (self.0.get_ref(), text(self.0)) {
            (DeValue::Table(entries), _) => self.entries(entries, visitor),
            (_, Some(text)) if text.contains('\u{fffd}') => {
                Err(mismatch(self.0, "UTF-8 text", "save the file as UTF-8"))
            }
            (_, Some(text)) => self.with_span(visitor.visit_str(text)),
            _ => Err(mismatch(
                self.0,
                "of the right kind",
                "put names and addresses in double quotes",
            )),
        }
    }

    integers! {
        deserialize_u8 visit_u8 u8,
        deserialize_u16 visit_u16 u16,
        deserialize_u32 visit_u32 u32,
        deserialize_u64 visit_u64 u64,
        deserialize_i32 visit_i32 i32,
    }

    fn deserialize_f64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ValueError> {
        let written = self.0.get_ref().as_float().map(|number| number.as_str()).or(text(self.0));
        let number = written.and_then(|written| written.parse().ok());
        let number = number.or_else(|| integer(self.0).map(|whole| whole as f64));
        let number =
            number.ok_or_else(|| mismatch(self.0, "a number", "write it as 12 or -0.5"))?;
        self.with_span(visitor.visit_f64(number))
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ValueError> {
        visitor.visit_bool(boolean(self.0)?)
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ValueError> {
        self.with_span(visitor.visit_some(self))
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        _: &str,
        visitor: V,
    ) -> Result<V::Value, ValueError> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ValueError> {
        self.with_span(
            SeqDeserializer::new(list(self.0)?.iter().map(Reader)).deserialize_any(visitor),
        )
    }

    fn deserialize_tuple<V: Visitor<'de>>(
        self,
        _: usize,
        visitor: V,
    ) -> Result<V::Value, ValueError> {
        self.deserialize_seq(visitor)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &str,
        keys: &[&str],
        visitor: V,
    ) -> Result<V::Value, ValueError> {
        self.entries(table(self.0, keys)?, visitor)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &str,
        names: &[&str],
        visitor: V,
    ) -> Result<V::Value, ValueError> {
        let choices: Vec<_> = names.iter().map(|&name| (name, name)).collect();
        visitor.visit_enum(keyword(self.0, &choices)?.into_deserializer())
    }

    serde::forward_to_deserialize_any! {
        i8 i16 i64 f32 char str string bytes byte_buf unit unit_struct tuple_struct map identifier ignored_any
    }
}
