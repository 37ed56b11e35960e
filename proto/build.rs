//! Generates code for every .proto file under `unnestdb/`, with protox in place of protoc.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::{env, fs, io};

use prost_build::{Config, Service, ServiceGenerator};

const ROOT: &str = "unnestdb";

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed={ROOT}");
    let mut files = Vec::new();
    find_protos(Path::new(ROOT), &mut files)?;
    files.sort();

    let mut compiler = protox::Compiler::new(["."])?;
    compiler.include_source_info(true).include_imports(true).open_files(files)?;
    let descriptors = PathBuf::from(env::var("OUT_DIR")?).join("descriptors.bin");
    fs::write(descriptors, compiler.encode_file_descriptor_set())?;
    Config::new()
        .bytes([".unnestdb.storage", ".unnestdb.sql.v1.ImportRequest"])
        .btree_map([".unnestdb.storage"])
        .service_generator(Box::new(Services(tonic_prost_build::configure().service_generator())))
        .compile_fds(compiler.file_descriptor_set())?;
    Ok(())
}

/// tonic's generator, except that a storage service takes its single requests as `Encoded`.
struct Services(Box<dyn ServiceGenerator>);

impl ServiceGenerator for Services {
    fn generate(&mut self, mut service: Service, code: &mut String) {
        if service.package.starts_with("unnestdb.storage") {
            for method in service.methods.iter_mut().filter(|method| !method.client_streaming) {
                method.input_type = format!("crate::Encoded<super::{}>", method.input_type);
            }
        }
        self.0.generate(service, code);
    }
}

fn find_protos(folder: &Path, found: &mut Vec<PathBuf>) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        if path.is_dir() {
            find_protos(&path, found)?;
        } else if path.extension().is_some_and(|extension| extension == "proto") {
            found.push(path);
        }
    }
    Ok(())
}
