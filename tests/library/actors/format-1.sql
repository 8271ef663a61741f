-- Durable actors as format 1 stores them. Never edit this: every later release must open it.
create table jaspr_formats (name text primary key, version integer not null) strict;
create table jaspr_actors (
    name text primary key, version integer not null, revision integer not null, state text not null
) strict;
insert into jaspr_formats values ('actors', 1);
insert into jaspr_actors values ('sum', 1, 12, '41');
insert into jaspr_actors values ('café', 3, 1, '{"hats":[7,null,0.5],"id":9007199254740993}');
