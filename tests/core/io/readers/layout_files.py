"""A small file in each named layout. The values are invented."""

_GHCN = '"STATION","{}","PRCP","PRCP_ATTRIBUTES","TMAX","TMAX_ATTRIBUTES","TMIN"\n'
_LCD = "STATION,DATE,{},HourlyDryBulbTemperature,HourlyWindSpeed,"

FILES = {
    "ghcnh": (
        "Station_ID|Station_name|Year|Month|Day|Hour|Minute|Latitude|Longitude|Elevation|"
        "temperature|temperature_Quality_Code|wind_direction|wind_speed|wind_speed_Quality_Code|"
        "sky_cover_1|sky_cover_baseht_1|sky_cover_2|sky_cover_baseht_2\n"
        "USW00099901|FLAT|2024|07|15|12|00|45.9|-112.5|1677.9|20.0|5|999|10.0|1|"
        "SCT:04|+00300|OVC:08|+00914.4\n"
        "USW00099901|FLAT|2024|07|15|13|00|45.9|-112.5|1677.9|45.0|3|180|30.0|2||||\n"
    ),
    "isd": (
        "STATION,DATE,LATITUDE,LONGITUDE,ELEVATION,WND,CIG,VIS,TMP,DEW,SLP,AA1,AA2,OC1\n"
        '72999099999,2024-07-15T12:00:00,46.9,-121.9,410.0,"200,5,N,0100,5","00305,5,M,N",'
        '"016093,5,N,5","-0022,5","-0039,5","10180,5","06,0100,9,1","01,0025,9,5","0150,5"\n'
        '72999099999,2024-07-15T13:00:00,46.9,-121.9,410.0,"999,9,V,0015,5","99999,9,9,N",'
        '"999999,9,9,9","+0450,7","+0100,6","99999,9",,,\n'
    ),
    "lcd": (
        _LCD.format("REPORT_TYPE")
        + "HourlyVisibility,HourlyPrecipitation,HourlySkyConditions,REM\n"
        "72565003017,2024-07-15T04:53:00,FM-15,70,10,2.50V,T,FEW:02 10 BKN:07 25 OVC:08 40,"
        "MET09907/15/24 04:53:02 METAR KDEN 151153Z 18009KT\n"
        "72565003017,2024-07-15T05:53:00,FM-15,99s,*,10.00,,CLR:00,\n"
    ),
    "lcd-metric": (
        _LCD.format("LATITUDE,LONGITUDE") + "HourlyAltimeterSetting\n"
        "USW00003017,2024-07-15T04:53:00,39.85,-104.66,20.0,5.0,1017.6\n"
    ),
    "ghcn-station": (
        _GHCN.format("DATE") + '"USC00999901","2024-07-15","  254","T,,7","   50",",,7",""\n'
        '"USC00999901","2024-07-16","    0",",,7","  450",",G,7","  -50"\n'
    ),
    "ghcn-year": (
        "USC00999901,20240715,TMAX,50,,,7,0700\nUSC00999901,20240715,TOBS,10,,,7,0700\n"
        "USC00999901,20240715,PRCP,254,T,,7,0700\nUSC00999901,20240716,TMAX,450,,G,7,\n"
        "USC00999901,20240716,TMIN,-50,,,7,\n"
    ),
    "ghcn-standard": (
        _GHCN.format('NAME","DATE') + 'USC00999901,FARM,2024-07-15,1.00,",,7",41,",,7",\n'
        'USC00999901,FARM,2024-07-16,0.00,",,7",113,",I,7",23\n'
    ),
    "ghcn-metric": (
        _GHCN.format('NAME","DATE') + 'USC00999901,FARM,2024-07-15,25.4,",,7",5.0,",,7",\n'
        'USC00999901,FARM,2024-07-16,0.0,",,7",45.6,",I,7",-5.0\n'
    ),
    "synoptic": (
        "# STATION: ZZ1\n# STATION NAME: Bench\n# LATITUDE: 40.55\n# LONGITUDE: -111.65\n"
        "# ELEVATION [ft]: 5000\n# STATE: UT\n"
        "Station_ID,Date_Time,air_temp_set_1,air_temp_set_2,wind_speed_set_1\n"
        ",,Fahrenheit,Fahrenheit,Miles/hour\nZZ1,07/01/2024 06:00 MDT,41.0,50.0,10.0\n"
    ),
    "eccc": (
        "Longitude (x),Latitude (y),Station Name,Climate ID,Date/Time (LST),Year,Month,Day,"
        "Time (LST),Temp (°C),Temp Flag,Precip. Amount (mm),Wind Dir (10s deg),Wind Spd (km/h),"
        "Stn Press (kPa),Weather\n"
        "-75.67,45.32,HERON,6199001,2024-07-15 07:00,2024,07,15,07:00,20.0,,2.5,27,18.5,100.04,\n"
        "-75.67,45.32,HERON,6199001,2024-07-15 08:00,2024,07,15,08:00\n"
    ),
    "eccc-daily": (
        '"Station Name","HERON"\n"Latitude","45.32"\n"Longitude","-75.67"\n"Elevation","114.00"\n'
        '"Climate Identifier","6199001"\n\n"Legend"\n"A","Accumulated"\n\n'
        "Date/Time,Year,Month,Day,Max Temp (°C),Max Temp Flag,Total Precip (mm),Total Precip Flag\n"
        "2024-07-15,2024,07,15,25.0,,40.0,A\n"
    ),
    "dwd": (
        "STATIONS_ID;MESS_DATUM;QN_9;TT_TU;RF_TU;   F;   D;eor\n"
        "         44;2024071512;    3;  20.0;  50.0;   1.3;  990;eor\n"
        "         44;2024071513;    3;-999;-999;   2.1;  250;eor\n"
    ),
    "toa5": (
        '"TOA5","MAST 2","CR300","77","CR300.Std.10","CPU:mast.CR300","12","Hourly"\n'
        '"TIMESTAMP","RECORD","AirTC_Avg","AirTC_Max","WS_ms_S_WVT","WindDir_D1_WVT","WS_ms_Max"\n'
        '"TS","RN","Deg C","Deg C","meters/second","Deg","meters/second"\n'
        '"","","Avg","Max","WVc","WVc","Max"\n'
        '"2024-07-15 12:00:00",0,2.5,3.5,5,200,10\n"2024-07-15 13:00:00",1,-7999,3,5,210,9\n'
    ),
    "hobo": (
        '"Plot Title: Orchard"\n'
        '"#","Date Time, GMT-07:00","Temp, °C (LGR S/N: 1234567, SEN S/N: 7654321)"\n'
        + "".join(
            f"{n},07/0{day}/24 {clock},20.000\n"
            for n, (day, clock) in enumerate([(1, "11:00:00 PM"), (2, "05:00:00 AM")])
        )
    ),
    "hobo-connect": (
        "#,Date-Time (EDT),Ch: 1 - Temperature   (°F),Ch: 2 - RH   (%)\n"
        "1,07/15/2024 08:00:00,50.00,80.00\n"
    ),
    "wide": "time,KDEN,10384\n2024-07-15 12:00,20.0,9.5\n2024-07-15 13:00,broken,10.0\n",
}
