//! Compiles each program in `programs/` to a BPF object, with the compiler that `CLANG` names.
//! It also generates the Rust types that `src/layout.rs` includes.

use std::path::PathBuf;

use libbpf_cargo::SkeletonBuilder;

// Debian keeps <asm/types.h> in a folder that clang searches only for the host target.
const FLAGS: [&str; 5] =
    ["-Wall", "-Werror", "-mcpu=v3", "-fno-strict-aliasing", "-I/usr/include/x86_64-linux-gnu"];

fn main() {
    println!("cargo::rerun-if-changed=programs");
    println!("cargo::rerun-if-env-changed=CLANG");
    println!("cargo::rustc-env=CLANG_FLAGS={}", FLAGS.join(" "));
    let out = PathBuf::from(std::env::var_os("OUT_DIR").expect("cargo sets OUT_DIR"));
    // The tests build the programs again with other compilers.
    let headers = out.join("include/bpf");
    std::fs::create_dir_all(&headers).expect("OUT_DIR can be written");
    for (name, text) in libbpf_rs::libbpf_sys::API_HEADERS {
        std::fs::write(headers.join(name), text).expect("OUT_DIR can be written");
    }
    for (name, has_types) in
        [("steer", false), ("layout", true), ("measure", true), ("bare", true), ("listen", true)]
    {
        let mut builder = SkeletonBuilder::new();
        builder
            .clang(std::env::var_os("CLANG").unwrap_or("clang".into()))
            .source(format!("programs/{name}.bpf.c"))
            .obj(out.join(format!("{name}.o")))
            .clang_args(FLAGS);
        let built = match has_types {
            true => builder.build_and_generate(out.join(format!("{name}.rs"))),
            false => builder.build(),
        };
        if let Err(error) = built {
            println!("cargo::error=cannot compile {name}.bpf.c; is clang installed?");
            eprintln!("{error:?}");
        }
    }
}
