use nucleus_acb::Charset;
use nucleus_buffers::{AlphaEncoding, Definition, Fdt, Format, Options};

use crate::{EVERYTHING, name};

#[test]
fn source_survives_display() {
    let fdt = Fdt::parse(EVERYTHING).unwrap();
    assert_eq!(Fdt::parse(&fdt.to_string()).unwrap(), fdt);
    assert_eq!((fdt.descriptor_order(), fdt.alpha_encoding()), (Charset::Ebcdic, AlphaEncoding::Latin1));
    assert_eq!((fdt.fields().len(), fdt.groups().len(), fdt.derived().len()), (14, 3, 9));
}

#[test]
fn groups_know_their_fields_and_fields_their_periodic_group() {
    let fdt = Fdt::parse(EVERYTHING).unwrap();
    let group =
        |short| fdt.group(name(short)).map(|it| (it.fields.clone(), it.is_periodic(), it.periodic)).unwrap();
    assert_eq!(group("GA"), (1..3, false, None));
    assert_eq!(group("GB"), (8..10, true, Some(name("GB"))));
    assert_eq!(group("GC"), (9..10, false, Some(name("GB"))));
    let field = fdt.field(name("BB")).unwrap();
    assert_eq!((field.index, field.periodic), (9, Some(name("GB"))));
    assert_eq!(field.ty.options, Options::MU | Options::NU | Options::PE);
}

#[test]
fn derived_types_follow_from_the_parents() {
    let parents = "1,LN,10,A,NU\n1,ID,4,B\n1,AG,3,U\n1,PK,4,P\n1,FX,4,F\n1,WI,8,W\n1,GP,PE\n2,FN,5,A,MU\n";
    for (definition, format, length, options) in [
        ("LN(7,9)", Format::Alpha, 3, Options::NU),
        ("AG(2,3)", Format::Unpacked, 2, Options::NONE),
        ("PK(1,2)", Format::Packed, 2, Options::NONE),
        ("PK(3,4)", Format::Packed, 3, Options::NONE),
        ("FX(1,4)", Format::Fixed, 4, Options::NONE),
        ("FX(1,2)", Format::Binary, 2, Options::NONE),
        ("LN(1,3),ID(1,2),AG(2,3)", Format::Alpha, 7, Options::NU),
        ("AG(1,2),ID(1,1)", Format::Binary, 3, Options::NONE),
        ("LN(1,2),WI(1,4)", Format::Alpha, 6, Options::NU),
        ("AG(1,2),WI(1,4)", Format::Wide, 6, Options::NONE),
        ("PK(1,9),FN(1,1),FN(3,3)", Format::Alpha, 11, Options::MU | Options::PE),
    ] {
        let ty = Fdt::parse(&format!("{parents}SX={definition}")).unwrap().derived()[0].ty;
        assert_eq!(
            (ty.format, ty.length, ty.options),
            (format, length, options | Options::DE),
            "{definition}"
        );
    }
}

#[test]
fn spelling_is_free_where_it_means_nothing() {
    let plain = Fdt::parse("1,DE,8,A,DE\n1,PE,PE\n2,NU,0,A,NU\n1,aa,0,A\n1,MU,8,U,DT=E(DATE)").unwrap();
    let loose = "\u{feff}* title\r\n 01 , DE , 008 , a , de\r\n\r\n1,PE,pe ;\r2,NU,,A,nu\n;\n1,aa,A\n1,MU,8,u,dt=e(date)";
    assert_eq!(Fdt::parse(loose).unwrap(), plain);
}

#[test]
fn comments_give_long_names_and_decimal_places() {
    let source = "1,AA,4,P ;net-pay - P7.2\n1,AB,4,P ; NET_PAY again\n1,AC,4,A ; AA\n1,AD,4,U ; (N3,1)\n1,Ad,1,A ; 2nd";
    let fdt = Fdt::parse(source).unwrap();
    let found: Vec<_> =
        fdt.fields().iter().map(|field| (field.long_name.as_deref(), field.ty.decimals)).collect();
    assert_eq!(found, [(Some("net-pay"), 2), (None, 0), (None, 0), (None, 1), (None, 0)]);
    let find = |text| fdt.find(text).map(Definition::name);
    assert_eq!(
        [find("Net Pay"), find("ab"), find("Ad"), find("ad")],
        [Some(name("AA")), Some(name("AB")), Some(name("Ad")), None]
    );
}

#[test]
fn errors_name_the_line_and_the_cause() {
    let before =
        "1,AA,8,A\n1,MA,2,A,MU\n1,MB,2,A,MU\n1,PA,PE\n2,BA,2,A\n1,PB,PE\n2,BB,2,A\n1,FL,4,G\n1,FI,2,A,FI\n";
    for (line, cause) in [
        ("1,AA,8,A", "defined twice"),
        ("1,E1,8,A", "edit mask"),
        ("1,A-,8,A", "not a field name"),
        ("0,XX,8,A", "levels run"),
        ("2,XX,8,A", "no group of level 1"),
        ("1,XX", "no members"),
        ("1,XX,8", "no format"),
        ("1,XX,8,Q", "not a format"),
        ("1,XX,8,A,ZZ", "unknown option 'ZZ'"),
        ("1,XX,254,A", "exceeds the 253"),
        ("1,XX,16,P", "exceeds the 15"),
        ("1,XX,3,F", "1, 2, 4 or 8"),
        ("1,XX,0,G", "4 or 8"),
        ("1,XX,8,A,PE", "PE belongs on a group"),
        ("1,XX,8,A,UQ", "UQ needs DE"),
        ("1,XX,8,A,DE,UQ,XI", "XI needs"),
        ("1,XX,8,A,FI,NU", "FI excludes NU"),
        ("1,XX,0,A,FI", "FI needs a length"),
        ("1,XX,8,A,NC,MU", "NC excludes MU"),
        ("1,XX,8,A,NN", "NN needs NC"),
        ("1,XX,8,A,NB", "NB needs NU or NC"),
        ("1,XX,0,A,LB,DE", "LB excludes DE"),
        ("1,XX,8,P,LA", "format A or W"),
        ("1,XX,4,F,HF", "HF needs format B"),
        ("1,XX,7,U,DT=E(DATE)", "at least 8"),
        ("1,XX,8,B,DT=E(TIMESTAMP)", "cannot hold"),
        ("1,XX,8,U,DT=E(DATE),TZ", "TZ needs"),
        ("1,XX,8,U,SY=TIME", "needs a DT mask"),
        ("1,XX,8,A,CR", "CR needs SY"),
        ("1,XX,8,A ; NAME decimals=2", "decimal places"),
        ("XX=ZZ(1,2)", "ZZ is not defined"),
        ("XX=PA(1,2)", "not an elementary field"),
        ("XX=AA(3,2)", "must ascend"),
        ("XX=AA(1,254)", "after byte 253"),
        ("XX=FI(1,3)", "after byte 2"),
        ("XX=FL(1,2)", "format G"),
        ("XX=MA(1,2),MB(1,2)", "only one parent"),
        ("XX=BA(1,2),BB(1,2)", "different periodic groups"),
        ("XX,U=AA(1,2),AA(3,4)", "do not allow the format U"),
        ("XX=PHON(BA)", "periodic group"),
        ("XX=HYPER(1,AA)", "length and a format"),
        ("XX=REFINT(AA,2,AA)", "must be a descriptor"),
        (";@ORDER=KLINGON", "ASCII or EBCDIC"),
        ("hello", "expected a field"),
    ] {
        let error = Fdt::parse(&format!("{before}{line}\n")).expect_err(line);
        assert!(error.line == 10 && error.cause.contains(cause), "{line}: {error}");
    }
    assert_eq!(
        Fdt::parse("1,GA\n2,GB,PE\n3,AA,1,A").unwrap_err().to_string(),
        "line 2: the periodic group GB must be on level 1"
    );
    assert_eq!(Fdt::parse("; nothing").unwrap_err().to_string(), "no field is defined");
}
