//! The TPC-H tables: their schema, and their rows as text.

use std::fmt::{self, Display};
use std::io::Write;
use std::str::FromStr;

use indicatif::{ProgressBar, ProgressStyle};
use tpchgen::generators::{
    CustomerGenerator, LineItemGenerator, NationGenerator, OrderGenerator, PartGenerator,
    PartSuppGenerator, RegionGenerator, SupplierGenerator,
};

pub const SCHEMA: &str = include_str!("sql/schema.sql");

const CHUNK_BYTES: usize = 1 << 18;

/// A scale factor, in hundredths: some finer ones would give partsupp duplicate keys.
#[derive(Clone, Copy, PartialEq, Debug)]
pub struct Scale(u32);

impl Scale {
    pub const HUNDREDTH: Self = Self(1);
    pub const ONE: Self = Self(100);

    pub fn factor(self) -> f64 {
        f64::from(self.0) / 100.0
    }

    /// The database that holds the data of this scale.
    pub fn database(self) -> String {
        format!("unnest_bench_{self}").replace('.', "_")
    }
}

impl FromStr for Scale {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let hundredths = text.parse::<f64>().map_or(0.0, |factor| factor * 100.0);
        let whole = hundredths.round();
        if (1.0..=100_000.0).contains(&whole) && (hundredths - whole).abs() < 1e-6 {
            Ok(Self(whole as u32))
        } else {
            Err("a scale is a multiple of 0.01, from 0.01 to 1000")
        }
    }
}

impl Display for Scale {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.factor().fmt(f)
    }
}

/// Lines of text, with `|` between fields and nothing quoted or escaped.
pub struct Chunk {
    pub text: Vec<u8>,
    pub rows: u64,
}

type Chunks = Box<dyn Iterator<Item = Chunk>>;

pub struct Table {
    pub name: &'static str,
    /// About how many rows it has at a scale factor.
    rows: fn(f64) -> f64,
    generate: fn(f64) -> Chunks,
}

pub const TABLES: &[Table] = &[
    Table {
        name: "region",
        rows: |_| 5.0,
        generate: |factor| chunks(RegionGenerator::new(factor, 1, 1).iter()),
    },
    Table {
        name: "nation",
        rows: |_| 25.0,
        generate: |factor| chunks(NationGenerator::new(factor, 1, 1).iter()),
    },
    Table {
        name: "supplier",
        rows: |factor| factor * 10_000.0,
        generate: |factor| chunks(SupplierGenerator::new(factor, 1, 1).iter()),
    },
    Table {
        name: "customer",
        rows: |factor| factor * 150_000.0,
        generate: |factor| chunks(CustomerGenerator::new(factor, 1, 1).iter()),
    },
    Table {
        name: "part",
        rows: |factor| factor * 200_000.0,
        generate: |factor| chunks(PartGenerator::new(factor, 1, 1).iter()),
    },
    Table {
        name: "partsupp",
        rows: |factor| factor * 800_000.0,
        generate: |factor| chunks(PartSuppGenerator::new(factor, 1, 1).iter()),
    },
    Table {
        name: "orders",
        rows: |factor| factor * 1_500_000.0,
        generate: |factor| chunks(OrderGenerator::new(factor, 1, 1).iter()),
    },
    Table {
        name: "lineitem",
        rows: |factor| factor * 6_000_000.0,
        generate: |factor| chunks(LineItemGenerator::new(factor, 1, 1).iter()),
    },
];

impl Table {
    /// Generates the rows, and shows how far it is if standard error is a terminal.
    pub fn chunks(&self, scale: Scale) -> impl Iterator<Item = Chunk> + use<> {
        let style = ProgressStyle::with_template("{msg:9} {wide_bar} {human_pos} rows, {eta} left");
        let progress = ProgressBar::new((self.rows)(scale.factor()) as u64)
            .with_style(style.expect("the template is valid"))
            .with_message(self.name);
        (self.generate)(scale.factor()).inspect(move |chunk| progress.inc(chunk.rows))
    }
}

fn chunks(rows: impl Iterator<Item: Display> + 'static) -> Chunks {
    let mut rows = rows.fuse();
    Box::new(std::iter::from_fn(move || {
        let mut chunk = Chunk { text: Vec::with_capacity(CHUNK_BYTES + 1024), rows: 0 };
        while chunk.text.len() < CHUNK_BYTES
            && let Some(row) = rows.next()
        {
            write!(chunk.text, "{row}").expect("a vector takes any write");
            // The generator puts a `|` after the last field too, which not every database reads.
            chunk.text.pop();
            chunk.text.push(b'\n');
            chunk.rows += 1;
        }
        (chunk.rows > 0).then_some(chunk)
    }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_scale_names_its_database() {
        let database = |text: &str| text.parse().map(Scale::database).ok();
        assert_eq!(database("1.0").as_deref(), Some("unnest_bench_1"));
        assert_eq!(database("0.07").as_deref(), Some("unnest_bench_0_07"));
        for refused in ["0", "-1", "0.015", "1e9", "nan", "one"] {
            assert_eq!(database(refused), None, "{refused}");
        }
    }
}
