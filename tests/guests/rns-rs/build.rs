fn main() {
    // That SDK names no module for its imports, and newer toolchains do not assume `env`.
    println!("cargo::rustc-link-arg=--import-undefined");
}
