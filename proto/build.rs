//! Generates the messages and the service, with no `protoc` needed.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=stator.proto");
    Ok(tonic_prost_build::configure()
        .bytes(".")
        .skip_debug([".stator.v1.CredentialReply"])
        .compile_fds(protox::compile(["stator.proto"], ["."])?)?)
}
